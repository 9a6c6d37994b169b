"""What goes wrong on shared machines."""

import os
import signal
import sys
import threading
from types import SimpleNamespace

import hydra
import pytest
import torch
from helpers import experiment, fit_on_all, settings, sine_recording, train, write_study

from earnet import EarnetError, EarnetWarning
from earnet.accelerated import devices
from earnet.commands.config import _jobs
from earnet.commands.tracking import tracked
from earnet.decoders.kinds.ssvep import SsvepDecoder

NETWORK = "model.epochs=1", "model.members=1", "model.k=2", "data.scalp=[]", "data.subjects=1"


@pytest.fixture
def words(tmp_path):
    runs = {f"s1_run{run}": sine_recording(run) for run in (1, 2, 3)}
    source = f"data.path={write_study(tmp_path / 'study', runs)}"
    return source, "model.method=ear", "split=leave_run_out"


@pytest.fixture
def old_driver(monkeypatch):
    def start():
        raise RuntimeError("The NVIDIA driver on your system is too old")

    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "_lazy_init", start)
    monkeypatch.setattr(torch.cuda.random, "_lazy_init", start)
    for name in ("_cuda_fault", "_works_or_warns"):
        monkeypatch.setattr(devices, name, devices.cache(getattr(devices, name).__wrapped__))


@pytest.mark.skipif(torch.cuda.is_available(), reason="a real GPU would work")
def test_a_gpu_that_cannot_compute_stops_only_a_run_that_demands_it(old_driver, words):
    assert fit_on_all(experiment(*NETWORK, "trainer.accelerator=cpu", name="attention_fbnet"))
    with pytest.warns(EarnetWarning, match="CPU is used") as caught:
        assert {fit_on_all(experiment(*words)).device.type for _ in range(2)} == {"cpu"}
    assert sum(warning.category is EarnetWarning for warning in caught) == 1
    with pytest.raises(EarnetError, match=r"listed but cannot compute.*Update the driver"):
        fit_on_all(experiment(*words, "trainer.accelerator=cuda"))


def test_a_fit_leaves_torchs_view_of_the_gpu_alone(words, monkeypatch):
    seen = []
    monkeypatch.setattr(SsvepDecoder, "fit", lambda *_: seen.append(torch.cuda.is_available))
    fit_on_all(experiment(*words, "trainer.accelerator=cpu"))
    assert seen == [torch.cuda.is_available]


def test_sigterm_during_a_fit_fails_the_job_and_keeps_its_folds(words, tmp_path, monkeypatch):
    fits = []

    def solve(self, gathered):
        fits.append(self)
        if len(fits) == 2:
            os.kill(os.getpid(), signal.SIGTERM)

    monkeypatch.setattr(SsvepDecoder, "fit", solve)
    with pytest.raises(SystemExit) as stop:
        train(tmp_path / "run", *words)
    assert stop.value.code == 143 and len(list((tmp_path / "run/folds").iterdir())) == 1
    assert train(tmp_path / "run", *words)["methods"]["ear"]["accuracy"] == 1
    assert len(fits) == 2 + 2 + 1  # the two folds that were left, and the checkpoint


def test_sigterm_while_folds_run_side_by_side_keeps_those_in_hand(
    words, tmp_path, monkeypatch, two_threads
):
    meeting, solve = threading.Barrier(2, timeout=60), SsvepDecoder.fit
    words = *words, "model.method=ecr", "model.tau=2"

    def terminated(self, gathered):
        if meeting.wait() == 0:
            os.kill(os.getpid(), signal.SIGTERM)
        solve(self, gathered)

    with monkeypatch.context() as patch, pytest.raises(SystemExit, match="143"):
        patch.setattr(SsvepDecoder, "fit", terminated)
        train(tmp_path / "run", *words)
    assert len(list((tmp_path / "run/folds").iterdir())) == 2
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_a_tracker_that_the_same_signal_killed_does_not_hide_the_exit(tmp_path, monkeypatch):
    def finish(exit_code):
        raise ConnectionResetError

    monkeypatch.setattr("wandb.init", lambda **_: SimpleNamespace(finish=finish))
    settings = {"logger": {"mode": "offline", "name": "a run"}, "data": {}}
    with pytest.raises(SystemExit, match="143"), tracked(settings, tmp_path):
        sys.exit(143)


def test_one_process_of_a_job_with_four_tasks_trains_as_usual(words, monkeypatch):
    for name, value in {"NTASKS": "4", "JOB_NAME": "j", "JOB_ID": "1", "PROCID": "0"}.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert len(fit_on_all(experiment(*words)).predict(sine_recording())) == 9


@pytest.fixture
def three_gpus(monkeypatch):
    """The GPUs that were touched and taken, and those that are to be full."""
    gpus = SimpleNamespace(touched=[], taken=[], full=set())

    def probe(index):
        gpus.touched.append(index)
        if index in gpus.full:
            raise torch.OutOfMemoryError("CUDA out of memory")

    monkeypatch.setattr(devices, "_probe", probe)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 3)
    monkeypatch.setattr(torch.cuda, "current_device", lambda: [0, *gpus.taken][-1])
    monkeypatch.setattr(torch.cuda, "set_device", gpus.taken.append)
    for name in ("_cuda_fault", "_works_or_warns"):
        monkeypatch.setattr(devices, name, getattr(devices, name).__wrapped__)
    return gpus


def test_parallel_jobs_take_the_gpus_in_turn(three_gpus):
    for job, name in enumerate(["cuda"] * 4 + ["cpu"]):
        devices.take_turn_at_gpus({"accelerator": name}, job)
    assert three_gpus.taken == [0, 1, 2, 0]


def test_a_job_touches_no_gpu_but_its_own(three_gpus):
    devices.take_turn_at_gpus({"accelerator": "auto"}, 2)
    assert devices.accelerator({}) == "cuda" and set(three_gpus.touched) == {2}


def test_a_full_gpu_is_passed_over(three_gpus):
    three_gpus.full = {0}
    assert devices.accelerator({}) == "cuda" and three_gpus.taken == [1]
    three_gpus.full = {0, 1, 2}
    with pytest.raises(EarnetError, match="out of memory"):
        devices.accelerator({"accelerator": "cuda"})


@pytest.mark.parametrize(
    ("listed", "visible", "accelerator", "n_jobs"),
    [(0, None, "auto", -1), (3, None, "auto", 6), (3, "1", "cuda", 2), (3, None, "cpu", -1)],
)
def test_a_sweep_starts_two_jobs_for_each_gpu(listed, visible, accelerator, n_jobs, monkeypatch):
    listing = SimpleNamespace(stdout=b"".join(b"GPU %d: H100\n" % n for n in range(listed)))
    monkeypatch.setattr("shutil.which", lambda name: name)
    monkeypatch.setattr("subprocess.run", lambda *_, **__: listing)
    monkeypatch.setattr("os.cpu_count", lambda: 16)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    if visible:
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    assert _jobs(accelerator) == n_jobs


def test_a_gpu_that_this_torch_cannot_use_gets_a_warning(monkeypatch):
    """As on Windows, where PyPI's torch has no CUDA."""
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setattr("torch.cuda.is_available", lambda: False)
    monkeypatch.setattr("torch.backends.cuda.is_built", lambda: False)
    monkeypatch.setattr("shutil.which", lambda name: name)
    monkeypatch.setattr("subprocess.run", lambda *_, **__: SimpleNamespace(stdout=b"GPU 0: RTX"))
    for name in ("_lists_a_gpu", "_cuda_fault", "_works_or_warns"):
        monkeypatch.setattr(devices, name, getattr(devices, name).__wrapped__)
    with pytest.warns(EarnetWarning, match="built without CUDA.*pytorch.org"):
        assert devices.accelerator({}) == "cpu"


def test_the_gpu_preset_asks_slurm_for_one():
    with hydra.initialize_config_module("earnet.conf", version_base="1.3"):
        words = ["+experiment=ssvep_ecr", "+launcher=slurm_gpu"]
        config = hydra.compose("config", words, return_hydra_config=True)
    launcher = config.hydra.launcher
    assert (launcher.gres, launcher.mem_gb, config.trainer.accelerator) == ("gpu:1", 16, "cuda")


def test_numbers_name_a_run_and_its_group(tmp_path):
    with tracked(
        settings("logger.mode=offline", "logger.name=5", "logger.group=2026"), tmp_path
    ) as t:
        assert (t.run.name, t.run.group) == ("5", "2026")
