"""The reservoir, its ridge readout, and the search over their settings.

May import: models.regression and accelerated.
"""

from earnet.models.reservoir.reservoir import Reservoir

__all__ = ["Reservoir"]
