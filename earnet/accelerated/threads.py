"""Independent pieces of work side by side, each on one core.

Below some thousands of rows, a factorisation gains little from a second thread, while two of them
at once take the time of one.
"""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

import threadpoolctl
import torch

from earnet.accelerated.devices import numpy_can_take

Item = TypeVar("Item")
Result = TypeVar("Result")
MOST_WORKERS = 8  # each holds matrices of its own


def side_by_side(
    work: Callable[[Item], Result], items: Iterable[Item], *tensors: torch.Tensor, pays: bool = True
) -> list[Result]:
    """`work` must spend its time outside Python, and must not call a parallel Numba loop.

    The items go in turn if one of the `tensors` that they use is on a GPU or needs a gradient, or
    if the caller finds them too little work to pay for threads. Calls from within `work` do too.
    """
    items, threads = list(items), torch.get_num_threads()
    if not pays or min(n_workers(*tensors), len(items)) < 2:
        return [work(item) for item in items]
    pool = ThreadPoolExecutor(n_workers(), initializer=_use_one_thread)
    try:
        with blas_pools().limit(limits=1):
            return list(pool.map(torch.no_grad()(work), items))
    finally:
        pool.shutdown(cancel_futures=True)
        torch.set_num_threads(threads)  # or threads started later would inherit the workers' one


def n_workers(*tensors: torch.Tensor) -> int:
    return min(torch.get_num_threads(), MOST_WORKERS) if numpy_can_take(*tensors) else 1


def _use_one_thread() -> None:
    torch.get_num_threads()  # a thread's first call sets its count to the default
    torch.set_num_threads(1)


@cache
def blas_pools() -> threadpoolctl.ThreadpoolController:
    """Kept, since finding the loaded libraries takes longer than a small fit."""
    return threadpoolctl.ThreadpoolController().select(user_api="blas")


def once(make: Callable[[Item], Result]) -> Callable[[Item], Result]:
    """`functools.cache` for work side by side: a second caller waits for the first one's result."""
    lock, cached = threading.Lock(), cache(make)

    def get(key: Any) -> Result:
        with lock:
            return cached(key)

    return get
