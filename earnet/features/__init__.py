"""Features of windows of microvolts, shaped `(batch, channels, times)`."""

from earnet.features.bands import BandFeatures

__all__ = ["BandFeatures"]
