"""earnet decodes brain state from ear-EEG. docs/architecture.md shows how its packages fit."""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from earnet import aliases, cores
from earnet.errors import EarnetError, EarnetWarning
from earnet.version import VERSION

if TYPE_CHECKING:
    from earnet.decoders import Decoder, load
    from earnet.estimator import Classifier
    from earnet.io.recording import read_recording

__all__ = ["Classifier", "Decoder", "EarnetError", "EarnetWarning", "load", "read_recording"]
__version__ = VERSION

# Loaded on first use, since torch takes seconds to import.
_HOMES = {
    "Classifier": "estimator",
    "Decoder": "decoders",
    "load": "decoders",
    "read_recording": "io.recording",
}
_PACKAGES = ("signal", "features", "models", "decoders", "data", "io", "estimator")

# In a checkout, conf, datamodules and experiments lie beside this folder; installed, inside it.
if not (Path(__file__).parent / "conf").is_dir():
    __path__.append(str(Path(__file__).parent.parent))
aliases.install()
cores.share()


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"earnet.{_HOMES[name]}"), name)
    if name in _PACKAGES:
        return importlib.import_module(f"earnet.{name}")
    raise AttributeError(f"module 'earnet' has no attribute '{name}'")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, *_PACKAGES})
