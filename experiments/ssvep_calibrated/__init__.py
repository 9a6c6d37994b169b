"""SSVEP with calibrated detectors."""

from .methods import SsvepCalibrated

__all__ = ["SsvepCalibrated"]
