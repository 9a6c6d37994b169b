"""Settings of the whole process. Only commands make them, since a program owns its process."""

import atexit
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager


def share_cores() -> None:
    """Shorten the time that idle threads spin, which takes cores from other threads and programs.

    NumPy and torch read these variables when they are first imported.
    """
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    if "OMP_WAIT_POLICY" not in os.environ:
        os.environ.setdefault("GOMP_SPINCOUNT", "3000")


@contextmanager
def heavy_imports() -> Iterator[None]:
    """Prepare for importing torch: share the cores, and keep modules from garbage collection."""
    share_cores()
    if "torch" in sys.modules or not gc.isenabled():  # a sweep's later jobs do leave garbage
        yield
        return
    gc.disable()  # scanning the modules would slow start-up
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
        atexit.register(gc.freeze)  # the last collection would scan the modules imported later
