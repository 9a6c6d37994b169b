"""Independent pieces of work side by side, each on one core.

Below some thousands of rows, a factorisation gains little from a second thread, while two of them
at once take the time of one.
"""

import os
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import threadpoolctl
import torch

from earnet.accelerated.devices import numpy_can_take

Item = TypeVar("Item")
Result = TypeVar("Result")
MOST_WORKERS = 8  # each holds matrices of its own


def side_by_side(
    work: Callable[[Item], Result],
    items: Iterable[Item],
    *tensors: torch.Tensor,
    pays: bool = True,
    most: int = MOST_WORKERS,
) -> list[Result]:
    """Map `work` over the items, on threads. It must spend its time outside Python.

    The items go in turn if one of the `tensors` that they use is on a GPU or needs a gradient, or
    if the caller finds them too little work to pay for threads. Calls from within `work` do too.
    No more than `most` are in hand at once.
    """
    items = list(items)
    if not pays or min(n_workers(*tensors), len(items), most) < 2:
        return [work(item) for item in items]
    with _one_thread_each(min(n_workers(), most)) as pool:
        return list(pool.map(torch.no_grad()(work), items))


def spread(work: Callable[[slice], object], count: int) -> None:
    """Give each core a slice of `range(count)`. For compiled loops, which call no library."""
    parts = max(1, min(torch.get_num_threads(), count))
    first, *others = (slice(k * count // parts, (k + 1) * count // parts) for k in range(parts))
    futures = [_helpers(os.getpid()).submit(work, part) for part in others]
    try:
        work(first)
    finally:
        wait(futures)
    for future in futures:
        future.result()  # raises what it raised


@cache
def _helpers(process: int) -> ThreadPoolExecutor:
    """One pool for each process, since a forked one inherits no threads."""
    return ThreadPoolExecutor(os.cpu_count(), "earnet")


def as_they_come(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """As `side_by_side`, for items that this thread makes meanwhile, one ahead of the workers.

    If making one fails, the work in hand is finished first.
    """
    futures: list[Future[Result]] = []
    waiting: set[Future[Result]] = set()
    workers = n_workers()
    with _one_thread_each(workers) as pool:
        # Start every thread now: the pool would not wait for one whose start a signal interrupts.
        started = threading.Barrier(workers, timeout=1)
        wait([pool.submit(started.wait) for _ in range(workers)])
        try:
            for item in items:
                if len(waiting) == workers:
                    done, waiting = wait(waiting, return_when=FIRST_COMPLETED)
                    for future in done:
                        future.result()  # raises what it raised
                futures.append(pool.submit(torch.no_grad()(work), item))
                waiting.add(futures[-1])
        finally:
            wait(waiting)
    return [future.result() for future in futures]


@contextmanager
def _one_thread_each(workers: int) -> Iterator[ThreadPoolExecutor]:
    threads = torch.get_num_threads()
    pool = ThreadPoolExecutor(workers, initializer=_use_one_thread)
    # Threads that catch warnings may restore each other's filters, so the first ones are put back.
    with blas_pools().limit(limits=1), warnings.catch_warnings():
        try:
            torch.set_num_threads(1)
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)
            torch.set_num_threads(threads)


def n_workers(*tensors: torch.Tensor) -> int:
    return min(torch.get_num_threads(), MOST_WORKERS) if numpy_can_take(*tensors) else 1


def _use_one_thread() -> None:
    torch.get_num_threads()  # a thread's first call sets its count to the default
    torch.set_num_threads(1)


@cache
def blas_pools() -> threadpoolctl.ThreadpoolController:
    """Kept, since finding the loaded libraries takes longer than a small fit."""
    return threadpoolctl.ThreadpoolController().select(user_api="blas")


def once(make: Callable[[Any], Result]) -> Callable[[Any], Result]:
    """`functools.cache` for work side by side: a second caller waits for the first one's result."""
    lock = threading.Lock()
    cached = cache(make)

    def get(key: Any) -> Result:
        with lock:
            return cached(key)

    return get
