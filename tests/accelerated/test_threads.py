import os
import subprocess
import sys
import threading

import numpy as np
import pytest
import torch

from earnet.accelerated.threads import side_by_side
from earnet.models import KernelRidge


@pytest.fixture
def two_threads():
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(before)


def test_items_run_at_once_on_a_thread_each_and_come_back_in_order(two_threads):
    meeting = threading.Barrier(2, timeout=30)

    def work(item):
        meeting.wait()
        return item, torch.get_num_threads()

    assert side_by_side(work, "abcd") == [(item, 1) for item in "abcd"]
    with pytest.raises(ZeroDivisionError):
        side_by_side(lambda n: 1 / n, [1, 0, 2])
    assert torch.get_num_threads() == 2


def test_a_search_side_by_side_gives_what_one_thread_gives_and_keeps_gradients(two_threads):
    x = torch.tensor(np.random.default_rng(0).normal(size=(2000, 5)))
    y, found = x[:, :2].sin(), []
    for threads in (1, 2):
        torch.set_num_threads(threads)
        model = KernelRidge([1, 5, 25], [0.01, 1]).fit(x[:800], y[:800], (x[800:], y[800:]))
        found.append(model(x))
    torch.testing.assert_close(*found)
    assert model(x.requires_grad_()).requires_grad


def test_a_limit_on_openmp_survives_numbas_loops():
    code = (
        "import earnet, torch; from earnet.signal import FilterBank;"
        "FilterBank([(4, 8)], 100)(torch.ones(1, 1, 50)); print(torch.get_num_threads())"
    )
    env = {k: v for k, v in os.environ.items() if "THREADS" not in k} | {"OMP_NUM_THREADS": "1"}
    assert subprocess.check_output([sys.executable, "-c", code], env=env).strip() == b"1"
