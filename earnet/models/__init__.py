"""Models as PyTorch modules. Regressors map rows `(..., features)` to `(..., targets)`.

May import: features, signal and accelerated.
"""

from typing import TYPE_CHECKING

from earnet.support.lazy import lazy_names

if TYPE_CHECKING:
    from earnet.models.pipeline.bodies import PlainBody
    from earnet.models.pipeline.fronts import BandFront
    from earnet.models.pipeline.pipeline import Pipeline
    from earnet.models.pipeline.readouts import KernelReadout, LinearReadout, RidgeReadout
    from earnet.models.pipeline.reservoir_bodies import ReservoirBody
    from earnet.models.regression.error_correction import Ensemble, ErrorCorrection
    from earnet.models.regression.kernel_ridge import KernelRidge
    from earnet.models.regression.online_ridge import OnlineRidge
    from earnet.models.regression.ridge import LeastSquares, Ridge
    from earnet.models.reservoir.deep import DeepReservoir
    from earnet.models.reservoir.nvar import NVAR
    from earnet.models.reservoir.reservoir import Reservoir
    from earnet.models.spatial.csp import CSP
    from earnet.models.ssvep.cca import CCA

__all__ = [
    "CCA",
    "CSP",
    "NVAR",
    "BandFront",
    "DeepReservoir",
    "Ensemble",
    "ErrorCorrection",
    "KernelReadout",
    "KernelRidge",
    "LeastSquares",
    "LinearReadout",
    "OnlineRidge",
    "Pipeline",
    "PlainBody",
    "Reservoir",
    "ReservoirBody",
    "Ridge",
    "RidgeReadout",
]
__getattr__ = lazy_names(
    __name__,
    {
        "BandFront": "pipeline.fronts",
        "CCA": "ssvep.cca",
        "CSP": "spatial.csp",
        "DeepReservoir": "reservoir.deep",
        "Ensemble": "regression.error_correction",
        "ErrorCorrection": "regression.error_correction",
        "KernelReadout": "pipeline.readouts",
        "KernelRidge": "regression.kernel_ridge",
        "LeastSquares": "regression.ridge",
        "LinearReadout": "pipeline.readouts",
        "NVAR": "reservoir.nvar",
        "OnlineRidge": "regression.online_ridge",
        "Pipeline": "pipeline.pipeline",
        "PlainBody": "pipeline.bodies",
        "Reservoir": "reservoir.reservoir",
        "ReservoirBody": "pipeline.reservoir_bodies",
        "Ridge": "regression.ridge",
        "RidgeReadout": "pipeline.readouts",
    },
)


def __dir__() -> list[str]:
    return __all__
