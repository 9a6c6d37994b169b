"""scikit-learn's classifiers as tensors, a panel of them, and calibration.

May import: features and signal.
"""

from earnet.models.classical.wrapper import RECIPES, Classical, can_fit

__all__ = ["RECIPES", "Classical", "can_fit"]
