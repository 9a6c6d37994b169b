"""Attention with filter-bank CSP (Paul et al.)."""

from .methods import AttentionFbcsp

__all__ = ["AttentionFbcsp"]
