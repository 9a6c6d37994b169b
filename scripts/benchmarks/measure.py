"""Measure time and memory, and print the results."""

import multiprocessing
import os
import re
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar, cast

import torch

Result = TypeVar("Result")
Movable = TypeVar("Movable", bound=torch.Tensor | torch.nn.Module)
DEVICE = "EARNET_BENCHMARK_DEVICE"  # in the environment, so that new processes have it too
AGAINST = "EARNET_BENCHMARK_AGAINST"
ONLY = "EARNET_BENCHMARK_ONLY"


def device() -> str:
    """Where earnet computes. Its peers stay on the CPU."""
    return os.environ.get(DEVICE, "cpu")


def placed(thing: Movable) -> Movable:
    return cast(Movable, thing.to(device()))


def on_device() -> str:
    return f"trainer.accelerator={device()}"


def timed(work: Callable[..., Result], *arguments: Any, repeats: int = 3) -> tuple[float, Result]:
    """The best of several runs, each after other libraries' threads have stopped spinning."""
    seconds = []
    for _ in range(repeats):
        time.sleep(0.3)
        start = time.perf_counter()
        result = work(*arguments)
        if device() == "cuda":
            torch.cuda.synchronize()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def peak_gigabytes(work: Callable[..., Any], *arguments: Any) -> float:
    """The peak resident memory of a new process that does the work. Linux only."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_peak_after, work, *arguments).result()


def _peak_after(work: Callable[..., Any], *arguments: Any) -> float:
    work(*arguments)
    return peak_so_far(os.getpid())


def peak_so_far(process: int) -> float:
    """Give a process's peak resident memory in GB, or 0 if it has just ended. Linux only."""
    match = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process}/status").read_text())
    return int(match[1]) * 1024e-9 if match else 0.0


def show(name: str, text: str) -> None:
    print(f"  {name:<38}{text}", flush=True)


def speed_up(peer: float, ours: float) -> None:
    show("speed-up", f"{peer / ours:.1f} times")


def require_equal(name: str, difference: Any, tolerance: float) -> None:
    show(name, f"{difference:.1e} (allowed {tolerance:g})")
    if not difference <= tolerance:
        sys.exit("Error: the results differ, so the timings mean nothing.")
