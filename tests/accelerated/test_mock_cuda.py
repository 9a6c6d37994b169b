"""Every experiment, from its data to its report and predictions, on a mock of a GPU."""

import pandas as pd
import pytest
import torch
from helpers import experiment, train
from mock_cuda import mock_cuda
from shared_runs import FEW, RUNS

import earnet
from earnet.evaluation.loop import evaluate
from earnet.models.state.readouts import BalancedRidge

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name != "state_auto")) for name in RUNS]
)
def test_a_run_keeps_its_tensors_on_the_device(name, shared_run):
    (study, *words), run = RUNS[name], shared_run(name)
    assert run.calls > 1000
    data = experiment(*words, name=study).data
    raw, path = data.load(data.dataset.recordings[0]), min(run.folder.glob("checkpoints/*.ckpt"))
    with mock_cuda():
        decoder = earnet.load(path).to("cuda")
        assert decoder.device.type == "cuda"
        found = decoder.predict(raw)
    pd.testing.assert_frame_equal(found, earnet.load(path).predict(raw), atol=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ssvep_ecr", "attention_esn"])
def test_a_tiny_run_seldom_waits_and_decides_as_the_cpu_does(name, tmp_path):
    with mock_cuda() as device:
        train(tmp_path, "trainer.accelerator=cuda", "cache=false", name=name)
    assert 100 < device.waits.total() < 700, device.waits
    built = experiment("trainer.accelerator=cpu", name=name)
    on_cpu = evaluate(built, "strict", folds=built.folds("strict")[:2]).predictions()
    on_gpu = pd.read_csv(tmp_path / "predictions.csv", dtype={"predicted": str})
    both = on_cpu.round(6).merge(on_gpu.round(6), on=["method", "recording", "onset_s"])
    assert len(both) == len(on_cpu) and (both["predicted_x"] != both["predicted_y"]).mean() <= 0.01


@pytest.mark.parametrize(
    "read", [lambda x: x.cpu(), lambda x: bool(x[0]), lambda x: x[x > 0], torch.unique]
)
def test_the_mock_counts_a_wait(read):
    with mock_cuda() as device:
        x = torch.ones(3).cuda().exp()
        assert not device.waits
        read(x)
    assert device.waits.total() == 1


@pytest.mark.slow
def test_pretraining_keeps_its_tensors_on_the_device(tmp_path):
    with mock_cuda() as device:
        train(tmp_path, *FEW, "model/body=fbnet", "trainer.accelerator=cuda", name="pretrain")
    assert device.calls > 1000 and (tmp_path / "checkpoints/backbone.ckpt").is_file()


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda x: x * torch.ones(x.shape[1]), "same device"),
        (lambda x: x.new_tensor(x.numpy()), "to numpy"),
    ],
)
def test_a_planted_fault_is_found(fault, message, tmp_path, monkeypatch):
    rows = BalancedRidge._rows
    monkeypatch.setattr(BalancedRidge, "_rows", lambda self, x: rows(self, fault(x)))
    with mock_cuda(), pytest.raises((RuntimeError, TypeError), match=message):
        train(tmp_path, "trainer.accelerator=cuda", name="state_auto")
