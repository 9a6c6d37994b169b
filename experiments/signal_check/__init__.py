"""Sensor tests of an earpiece."""

from .methods import SignalCheck

__all__ = ["SignalCheck"]
