"""End a job on Ctrl-C, or on the SIGTERM that a scheduler sends to take the machine back."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn


def exit_terminated(*_: object) -> NoReturn:
    print("Terminated. Run again with the same hydra.run.dir to go on.", file=sys.stderr)
    sys.exit(128 + signal.SIGTERM)


@contextmanager
def exits_on_sigterm() -> Iterator[None]:
    """So that folds in hand on other threads are kept. A user's own handler stays."""
    before = signal.getsignal(signal.SIGTERM)
    is_submitits = getattr(before, "__module__", "").startswith("submitit")  # which only logs it
    if not _is_main_thread() or not (before == signal.SIG_DFL or is_submitits):
        yield
        return
    signal.signal(signal.SIGTERM, exit_terminated)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


@contextmanager
def passing_on_ctrl_c() -> Iterator[None]:
    """Lightning answers Ctrl-C by exiting with 1, and ignores the key from then on."""
    before = signal.getsignal(signal.SIGINT)
    try:
        yield
    except SystemExit as end:
        if not isinstance(end.__context__, KeyboardInterrupt):
            raise
        if _is_main_thread() and before is not None:
            signal.signal(signal.SIGINT, before)
        raise end.__context__ from None


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
