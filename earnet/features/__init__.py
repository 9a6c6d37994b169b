"""Features of windows of microvolts, shaped `(batch, channels, times)`.

May import: signal, accelerated and io.
"""

from typing import TYPE_CHECKING

from earnet.support.lazy import lazy_names

if TYPE_CHECKING:
    from earnet.features.bands import BandFeatures
    from earnet.features.bank import FeatureBank
    from earnet.features.entropy import multiscale_fuzzy_entropy

__all__ = ["BandFeatures", "FeatureBank", "multiscale_fuzzy_entropy"]
__getattr__ = lazy_names(
    __name__,
    {"BandFeatures": "bands", "FeatureBank": "bank", "multiscale_fuzzy_entropy": "entropy"},
)


def __dir__() -> list[str]:
    return __all__
