"""Decoding a signal as it arrives."""
