"""Features of windows of microvolts, shaped `(batch, channels, times)`.

May import: signal, accelerated and io.
"""

from earnet.features.bands import BandFeatures
from earnet.features.bank import FeatureBank
from earnet.features.entropy import multiscale_fuzzy_entropy

__all__ = ["BandFeatures", "FeatureBank", "multiscale_fuzzy_entropy"]
