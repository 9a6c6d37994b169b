"""The fused CPU loops prove themselves, can be turned off, and need no cache or Numba threads."""

import importlib
import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
import torch

from earnet import EarnetError, EarnetWarning
from earnet.accelerated import fused
from earnet.models.spatial.tangent import running_means, tangent_vectors
from earnet.signal import FilterBank, sections

SIGNAL = torch.randn(2, 3, 700, generator=torch.Generator().manual_seed(0))
BANK = FilterBank([(0.5, 4), (8, 13)], 250)
FILTERED = np.stack([scipy.signal.sosfilt(own, SIGNAL) for own in BANK.coefficients], 1)


@pytest.fixture(autouse=True)
def unchecked(monkeypatch):
    monkeypatch.setattr(fused, "_trusted", {})
    monkeypatch.setattr("earnet.signal.sections.FUSED_SAMPLES", 0)
    monkeypatch.delenv(fused.SWITCH, raising=False)


@pytest.mark.parametrize("name", fused.LOOPS)
def test_each_loop_passes_its_check_and_the_switch_stops_it(name, monkeypatch):
    like = torch.zeros(
        1, dtype=torch.float64 if name in ("fuzzy_entropy", "matrix_logarithm") else torch.float32
    )
    assert fused.loop(name, like) is importlib.import_module(f"earnet.accelerated.cpu.{name}").run
    for value in ("0", f"-{name}"):
        monkeypatch.setenv(fused.SWITCH, value)
        assert fused.loop(name, like) is None


def test_a_misspelt_switch_is_refused(monkeypatch):
    monkeypatch.setenv(fused.SWITCH, "off")
    with pytest.raises(EarnetError, match="Set it to 0 or 1"):
        BANK(SIGNAL)


@pytest.mark.parametrize("fault", ["missing", "wrong"])
def test_a_faulty_loop_gives_way_with_one_warning(fault, monkeypatch):
    if fault == "missing":
        monkeypatch.setitem(sys.modules, "earnet.accelerated.cpu.iir", None)
    else:
        monkeypatch.setattr("earnet.accelerated.cpu.iir._run_block", lambda *own: own[4].fill(1))
    with pytest.warns(EarnetWarning, match="iir cannot be used") as caught:
        found = [BANK(SIGNAL), BANK(SIGNAL.double())]
    assert len(caught) == 1
    for own in found:
        np.testing.assert_allclose(own, FILTERED, atol=1e-5)


@pytest.mark.slow
def test_threads_filter_at_once_where_no_cache_can_be_written():
    code = """
import warnings
from concurrent.futures import ThreadPoolExecutor
import numba.core.caching, torch
numba.core.caching.CacheImpl._locator_classes = []  # as if every folder were read-only
from earnet import EarnetWarning
import earnet.features.bank
from earnet.signal import FilterBank
warnings.simplefilter("error", EarnetWarning)
torch.set_num_threads(2)
bank, x = FilterBank([(4, 8), (8, 13)], 250), torch.randn(16, 8, 5000)
found = list(ThreadPoolExecutor(4).map(bank, [x] * 40))
assert all(own.equal(found[0]) for own in found)
"""
    env = os.environ | {"NUMBA_THREADING_LAYER": "workqueue", "MNE_USE_NUMBA": "false"}
    done = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("n", [1, 2, 3, 18])
@pytest.mark.parametrize("condition", [1, 1e3, 1e6, 1e11])
def test_logarithms_hold_for_any_condition(n, condition):
    axes = np.linalg.qr(np.random.default_rng(n).standard_normal((19, 1, n, n)))[0]
    values = 7 * np.geomspace(1, condition, n)
    matrices, logarithms = (axes * own @ axes.swapaxes(2, 3) for own in (values, np.log(values)))
    found = tangent_vectors(torch.tensor(matrices), torch.eye(n, dtype=torch.float64)[None])
    rows, columns = np.triu_indices(n)
    expected = logarithms[..., rows, columns] * np.sqrt(1 + (rows != columns))
    np.testing.assert_allclose(found, expected, atol=1e-10 + 1e-14 * condition)


def test_running_means_follow_pyriemanns_geodesics():
    from pyriemann.utils.geodesic import geodesic_riemann

    rows = np.random.default_rng(0).standard_normal((30, 1, 4, 12))
    matrices, mean, shares = rows @ rows.swapaxes(2, 3), np.eye(4), 1 / np.arange(2, 32)
    found = running_means(torch.tensor(matrices), torch.tensor(mean)[None], shares)
    for own, share, ours in zip(matrices[:, 0], shares, found[:, 0], strict=True):
        np.testing.assert_allclose(ours, mean := geodesic_riemann(mean, own, share), atol=1e-9)


def test_only_learned_filters_need_torchaudio_on_the_cpu(monkeypatch):
    monkeypatch.setitem(sys.modules, "torchaudio.functional", None)
    signal = SIGNAL.clone().requires_grad_()
    BANK(signal).sum().backward()
    assert signal.grad.isfinite().all()
    taps = torch.tensor(BANK.coefficients, requires_grad=True)
    with pytest.raises(EarnetError, match="Install the torchaudio that matches"):
        sections.filter_from_rest(SIGNAL[:, None], taps)
