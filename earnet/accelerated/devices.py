"""Choose a device and a number of threads."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

import threadpoolctl
import torch
from torch import Tensor

from earnet.accelerated.tracing import is_traced
from earnet.support.errors import EarnetError, one_of, warn
from earnet.support.gpus import listed_gpus

PROBE_VALUES = 2**26  # 256 MB; a GPU with less room counts as full
CURE = "Update the driver, or install the PyTorch that was built for it from pytorch.org"


def accelerator(options: Mapping[str, Any], key: str = "trainer.accelerator") -> str:
    """`cpu` or `cuda`. Asking for the CPU never touches a GPU."""
    name = one_of(key, options.get("accelerator", "auto"), ["auto", "cpu", "cuda", "gpu", "mps"])
    if name in ("auto", "mps"):  # MPS has no float64
        return (
            "cuda" if (torch.cuda.is_available() or _lists_a_gpu()) and _works_or_warns() else "cpu"
        )
    if name != "cpu" and (fault := _cuda_fault()):
        raise EarnetError(f"{key} cannot be '{name}': {fault}. {CURE}, or set {key}=cpu.")
    return name.replace("gpu", "cuda")


@cache
def _lists_a_gpu() -> bool:
    return listed_gpus() > 0


@cache
def _cuda_fault() -> str:
    if not torch.cuda.is_available() and not torch.backends.cuda.is_built():
        return "this PyTorch was built without CUDA, as PyPI's is on Windows"
    if not torch.cuda.is_available():
        return "PyTorch finds no GPU that it can use"
    return _take_working_gpu(None)


def _take_working_gpu(first: int | None) -> str:
    """Make the first GPU that computes the current one, and touch none after it.

    Args:
        first: where to start, counted round the GPUs; by default at the current one.

    Returns:
        Why none works; empty if one does.
    """
    count = torch.cuda.device_count()
    cause = "none is visible"
    for offset in range(count):
        try:
            index = ((torch.cuda.current_device() if first is None else first) + offset) % count
            _probe(index)
            torch.cuda.set_device(index)
            return ""
        except (RuntimeError, AssertionError) as error:
            cause = str(error).strip().partition("\n")[0]
    return f"the GPU is listed but cannot compute ({cause})"


def _probe(index: int) -> None:
    torch.ones(PROBE_VALUES, device=torch.device("cuda", index)).sum().item()


@cache
def _works_or_warns() -> bool:
    if fault := _cuda_fault():
        warn(f"The CPU is used, since {fault}. {CURE}.")
    return not fault


def take_turn_at_gpus(options: Mapping[str, Any], job: int) -> None:
    """Parallel jobs of a sweep use the GPUs in turn."""
    if options.get("accelerator") != "cpu" and torch.cuda.is_available():
        _take_working_gpu(job)


def exact_on(device: torch.device) -> AbstractContextManager[None]:
    """Keep cuDNN's convolutions in full float32, and repeatable. By default they are neither."""
    if device.type != "cuda":
        return nullcontext()
    cudnn = torch.backends.cudnn
    return cudnn.flags(cudnn.enabled, benchmark=False, deterministic=True, allow_tf32=False)


def limit_threads(count: int) -> None:
    """For PyTorch, the fused loops, BLAS and OpenMP alike."""
    threadpoolctl.threadpool_limits(count)
    torch.set_num_threads(count)


def numpy_can_take(*tensors: Tensor) -> bool:
    """Whether NumPy or SciPy may stand in for PyTorch: on the CPU, with no gradient or tracer."""
    on_cpu = all(tensor.device.type == "cpu" and not tensor.requires_grad for tensor in tensors)
    return on_cpu and not is_traced(*tensors)
