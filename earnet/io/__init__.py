"""Recordings and dataset cards in, result files out."""
