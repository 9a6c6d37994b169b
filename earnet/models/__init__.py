"""Models as PyTorch modules. Regressors map rows `(..., features)` to `(..., targets)`."""

from earnet.models.cca import CCA
from earnet.models.csp import CSP
from earnet.models.error_correction import Ensemble, ErrorCorrection
from earnet.models.kernel_ridge import KernelRidge
from earnet.models.reservoir import Reservoir
from earnet.models.ridge import LeastSquares, Ridge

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
