"""earnet decodes brain state from ear-EEG."""

from pathlib import Path

from earnet.decoders import Decoder, load
from earnet.errors import EarnetError, EarnetWarning
from earnet.estimator import Classifier
from earnet.io.recording import read_recording

__all__ = ["Classifier", "Decoder", "EarnetError", "EarnetWarning", "load", "read_recording"]
__version__ = "0.1.0"

# In a checkout, conf, datamodules and experiments lie beside this folder; installed, inside it.
if not (Path(__file__).parent / "conf").is_dir():
    __path__.append(str(Path(__file__).parent.parent))
