"""Networks that are trained by gradients.

May import: models.spatial, models.reservoir and models.classical.
"""

from earnet.models.networks.filter_bank import FilterBankNet, FilterBankReservoir

__all__ = ["FilterBankNet", "FilterBankReservoir"]
