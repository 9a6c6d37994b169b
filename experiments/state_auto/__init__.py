"""Any mental states, by a blend of band spectra's views, with or without adaptation."""

from .methods import StateAuto

__all__ = ["StateAuto"]
