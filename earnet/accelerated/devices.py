"""Choose a device and a number of threads."""

from collections.abc import Mapping
from typing import Any

import numba
import threadpoolctl
import torch
from torch import Tensor

from earnet.errors import one_of


def accelerator(options: Mapping[str, Any]) -> str:
    name = options.get("accelerator", "auto")
    if name in ("auto", "mps"):  # MPS has no float64
        return "cuda" if torch.cuda.is_available() else "cpu"
    usable = ["cpu", "cuda", "gpu"] if torch.cuda.is_available() else ["cpu"]
    return one_of("trainer.accelerator", name, usable).replace("gpu", "cuda")


def limit_threads(count: int) -> None:
    """For PyTorch, Numba, BLAS and OpenMP alike."""
    numba.set_num_threads(min(count, numba.config.NUMBA_NUM_THREADS))  # type: ignore[attr-defined]
    threadpoolctl.threadpool_limits(count)
    torch.set_num_threads(count)


def numpy_can_take(*tensors: Tensor) -> bool:
    """Whether NumPy or SciPy may stand in for PyTorch: on the CPU, with no gradient wanted."""
    return all(tensor.device.type == "cpu" and not tensor.requires_grad for tensor in tensors)
