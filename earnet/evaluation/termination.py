"""End a job that gets SIGTERM, as a scheduler sends before it takes the machine back."""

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
    """So that folds in hand on other threads are kept. A handler that is already set stays."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, exit_terminated)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
