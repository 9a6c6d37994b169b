"""Train one learner on several devices of this machine, by Lightning's DDP.

The job itself stays one process, which alone writes. It lends each fit to a worker for each device.
"""

import os
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, wait
from functools import cache
from pathlib import Path
from typing import Any

import torch
from joblib.externals.loky import ProcessPoolExecutor
from torch import distributed
from torch.utils.data import TensorDataset

from earnet.accelerated.devices import limit_threads
from earnet.models.networks.learner import Learner
from earnet.models.networks.recipe import History

ROWS = "rows.pt"
IDLE_SECONDS = 60  # after which the workers end


def fit_on_devices(learner: Learner, count: int, on_gpus: bool, fit: Callable[..., None]) -> None:
    """Have `count` workers each call `fit` on a copy, and take the first one's weights and history.

    Args:
        fit: trains a learner with DDP, once the workers have joined one group.
    """
    watchers, learner.watchers = learner.watchers, []  # they log, which only this process may
    threads = max(1, torch.get_num_threads() // count)
    with tempfile.TemporaryDirectory(prefix="earnet-") as folder:
        # The workers map one file of the rows, and so need no copy each in memory.
        rows = learner.rows.tensors
        torch.save([part.cpu() for part in rows], Path(folder, ROWS))
        learner.rows = TensorDataset(torch.empty(0))
        learner.held = learner.held.cpu()
        shared = learner.cpu(), fit, Path(folder), count, on_gpus, threads
        pool = _workers(count)
        jobs = [pool.submit(_work, rank, *shared) for rank in range(count)]
        try:
            for job in wait(jobs, return_when=FIRST_EXCEPTION).done:
                job.result()
        except BaseException:  # the others would wait for the one that failed
            _workers.cache_clear()
            pool.shutdown(kill_workers=True)
            raise
    weights, learner.history = jobs[0].result()
    learner.network.load_state_dict(weights)
    for row in learner.history:
        for watcher in watchers:
            watcher(row)


@cache
def _workers(count: int) -> Any:
    """They serve every fold, since starting them takes seconds."""
    return ProcessPoolExecutor(count, timeout=IDLE_SECONDS)


def _work(
    rank: int,
    learner: Learner,
    fit: Callable[..., None],
    folder: Path,
    count: int,
    on_gpus: bool,
    threads: int,
) -> tuple[dict[str, Any], History] | None:
    limit_threads(threads)
    os.environ["LOCAL_RANK"] = str(rank)  # so that Lightning starts no processes of its own
    if sys.platform == "linux":  # no port faces the network
        os.environ.update(GLOO_SOCKET_IFNAME="lo", NCCL_SOCKET_IFNAME="lo")
    if on_gpus:
        torch.cuda.set_device(rank)
    backend = "nccl" if on_gpus else "gloo"
    distributed.init_process_group(
        backend, (folder / "group").as_uri(), world_size=count, rank=rank
    )
    try:
        learner.share = rank, count
        learner.rows = TensorDataset(*torch.load(folder / ROWS, mmap=True, weights_only=True))
        fit(learner)
    finally:
        distributed.destroy_process_group()
    return None if rank else (learner.network.cpu().state_dict(), learner.history)
