"""earnet decodes brain state from ear-EEG. docs/architecture.md shows how its packages fit."""

import importlib
import os
from typing import TYPE_CHECKING, Any

from earnet.support import checkout
from earnet.support.errors import EarnetError, EarnetWarning
from earnet.support.lazy import lazy_names
from earnet.support.version import VERSION

if TYPE_CHECKING:
    from earnet.commands.from_python import folds, run
    from earnet.data.continuous import ContinuousData
    from earnet.data.datamodule import StudyData
    from earnet.decoders import Decoder, load
    from earnet.estimator import Classifier, Regressor
    from earnet.evaluation.method import Method
    from earnet.evaluation.section import Section
    from earnet.io.recording import read_recording
    from earnet.study_base.experiment import Experiment
    from earnet.study_base.study import Run

__all__ = [
    "Classifier",
    "ContinuousData",
    "Decoder",
    "EarnetError",
    "EarnetWarning",
    "Experiment",
    "Method",
    "Regressor",
    "Run",
    "Section",
    "StudyData",
    "folds",
    "load",
    "read_recording",
    "run",
]
__version__ = VERSION

# Loaded on first use, since torch takes seconds to import.
_HOMES = {
    "Classifier": "estimator",
    "ContinuousData": "data.continuous",
    "Decoder": "decoders",
    "Experiment": "study_base.experiment",
    "Method": "evaluation.method",
    "Regressor": "estimator",
    "Run": "study_base.study",
    "Section": "evaluation.section",
    "StudyData": "data.datamodule",
    "folds": "commands.from_python",
    "load": "decoders",
    "read_recording": "io.recording",
    "run": "commands.from_python",
}
_PACKAGES = ("signal", "features", "models", "decoders", "data", "io", "estimator")

checkout.install()
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # ONNX Runtime reads it as it loads


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return importlib.import_module(f"earnet.{name}")
    return lazy_names(__name__, _HOMES)(name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, *_PACKAGES})
