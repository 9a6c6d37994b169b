"""Workload with a bank of features (Kuatsjah et al. 2019)."""

from .methods import WorkloadTracking

__all__ = ["WorkloadTracking"]
