"""Devices, threads, and fused loops that stand in for plain PyTorch, which stays the reference.

`tracing` tells code that it is being exported, and `portable` has forms that any tracer can follow.

May import: support.
"""
