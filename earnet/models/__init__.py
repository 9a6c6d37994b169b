"""Models as PyTorch modules. Regressors map rows `(..., features)` to `(..., targets)`.

May import: features, signal and accelerated.
"""

from earnet.models.regression.error_correction import Ensemble, ErrorCorrection
from earnet.models.regression.kernel_ridge import KernelRidge
from earnet.models.regression.ridge import LeastSquares, Ridge
from earnet.models.reservoir.reservoir import Reservoir
from earnet.models.spatial.csp import CSP
from earnet.models.ssvep.cca import CCA

__all__ = [
    "CCA",
    "CSP",
    "Ensemble",
    "ErrorCorrection",
    "KernelRidge",
    "LeastSquares",
    "Reservoir",
    "Ridge",
]
