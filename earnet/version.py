"""Which earnet this is."""

import hashlib
from functools import cache
from importlib import resources
from pathlib import Path

VERSION = "0.2.0"
STUDY_CODE = ("earnet.datamodules", "earnet.experiments")


@cache
def code_version() -> str:
    """A digest of earnet's source, so that nothing stored outlives the code that made it."""
    folders = [Path(__file__).parent, *(Path(str(resources.files(name))) for name in STUDY_CODE)]
    files = sorted({file for folder in folders for file in folder.rglob("*.py")})
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
