"""Devices, threads, and fused loops that stand in for plain PyTorch, which stays the reference.

May import: errors and console.
"""
