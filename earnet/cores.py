"""Defaults for the libraries' threads. Each library reads its own when it is first loaded."""

import os
import sys


def share() -> None:
    """Idle threads spin for long by default, and take cores from each other and other programs."""
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    if "OMP_WAIT_POLICY" not in os.environ:
        os.environ.setdefault("GOMP_SPINCOUNT", "3000")
    # Numba would set OpenMP's count back to all cores. Once loaded, it refuses another count.
    wanted = os.environ.get("OMP_NUM_THREADS", "")
    if wanted.isdecimal() and int(wanted) > 0 and "numba" not in sys.modules:
        os.environ.setdefault("NUMBA_NUM_THREADS", wanted)
