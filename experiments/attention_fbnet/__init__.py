"""Attention with a network that learns its bands."""

from .methods import AttentionFbnet

__all__ = ["AttentionFbnet"]
