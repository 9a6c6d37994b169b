"""Attention with an echo state network (Jeong & Jeong 2020)."""

from .methods import AttentionEsn

__all__ = ["AttentionEsn"]
