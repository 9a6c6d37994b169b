"""Scalp-from-ear regression for SSVEP (Kwak & Lee 2020)."""

from .methods import SsvepEcr

__all__ = ["SsvepEcr"]
