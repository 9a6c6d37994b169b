"""A pipeline with the networks, losses and schedules that PyTorch's users write."""

import copy
import random
import subprocess
import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import ISOLATED, fit_on_all, require_namespace, settings, sine_recording, write_study
from torch import nn

import earnet
from earnet.commands.job import build_experiment


class HeadFirst(nn.Module):
    def __init__(self, n_chans, n_outputs):
        super().__init__()
        self.output, self.conv = nn.Linear(4, n_outputs), nn.Conv1d(n_chans, 4, 9)
        self.note = {"calls": 3}

    def forward(self, signal):
        return self.output(self.conv(signal).square().mean(-1)).squeeze()

    def get_extra_state(self):
        return self.note

    def set_extra_state(self, state):
        self.note = state


@pytest.fixture
def fit(tmp_path):
    source = f"data.path={write_study(tmp_path / 'study')}"

    def fitted(trainer=(), **model):
        chosen = settings(source, "model=pipeline", "model.epochs=3", "model.batch_size=2")
        chosen["model"] |= {"body": {"_target_": HeadFirst}, **model}
        chosen["trainer"] |= dict(trainer)
        (study := build_experiment(chosen)).data.setup()
        return fit_on_all(study)

    return fitted


def test_update_tunes_the_output_layer_and_extra_state_is_stored(fit, tmp_path):
    decoder = fit()
    before, raw = copy.deepcopy(decoder.members[0].body), sine_recording(5)
    after = decoder.update(raw).members[0].body
    assert after.conv.weight.equal(before.conv.weight)
    assert not after.output.weight.equal(before.output.weight)
    after.note = {"calls": 4}
    decoder.save(tmp_path / "d.ckpt")
    loaded = earnet.load(tmp_path / "d.ckpt", network=HeadFirst)
    assert loaded.members[0].body.note == {"calls": 4}
    assert len(loaded.predict(raw.crop(0, 3.5))) == 1


def test_one_seed_gives_one_result_whatever_an_augmentation_draws_from(fit):
    def shake(signal):
        return signal * random.uniform(0.5, 2) * np.random.uniform(0.5, 2)  # noqa: NPY002

    state = random.getstate()
    first, second = (fit(augment={"_target_": shake}).members[0].body.conv.weight for _ in "ab")
    assert first.equal(second) and random.getstate() == state


@pytest.mark.parametrize(
    "trainer", [{"accumulate_grad_batches": 4}, {"limit_train_batches": 2}, {"max_steps": 7}]
)
def test_a_schedule_counts_the_optimisers_own_steps(fit, trainer):
    made = []

    def one_cycle(optimizer, total_steps):
        made.append(torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.01, total_steps))
        return made[-1]

    fit(trainer, scheduler={"_target_": one_cycle})
    assert made[0].last_epoch == made[0].total_steps


def test_nested_targets_reach_a_loss_and_a_schedule(fit):
    weights = []

    def loss(outputs, labels, weight):
        weights.append(weight)
        return nn.functional.cross_entropy(outputs, labels, weight)

    weight = {"_target_": "torch.tensor", "data": [1.0, 2.0, 3.0]}
    parts = [
        {"_target_": "torch.optim.lr_scheduler.ConstantLR", "_partial_": True, "factor": factor}
        for factor in (0.5, 0.1)
    ]
    schedule = {"_target_": "torch.optim.lr_scheduler.SequentialLR", "milestones": [1]}
    decoder = fit(
        loss={"_target_": loss, "weight": weight}, scheduler=schedule | {"schedulers": parts}
    )
    assert weights[0].tolist() == [1, 2, 3]
    rates = [row["learning_rate"] for row in decoder.histories[0][1:3]]
    assert rates == pytest.approx([0.0025, 0.0005])
    assert fit(loss={"_target_": "torch.nn.CrossEntropyLoss", "weight": weight}).histories


def test_overfitting_one_batch_works(fit):
    assert len(fit({"overfit_batches": 1}).histories[0]) == 4


@pytest.mark.filterwarnings("ignore:.*padding")
@pytest.mark.parametrize(("n_chans", "freeze"), [(2, True), (2, False), (19, True)])
def test_a_braindecode_model_starts_from_its_weights_on_any_channels(
    fit, tmp_path, n_chans, freeze
):
    from braindecode.models import EEGNet

    weights = EEGNet(n_chans=n_chans, n_outputs=4, n_times=1000).state_dict()
    torch.save(weights, tmp_path / "weights.pt")
    body = {"_target_": "braindecode.models.EEGNet"}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", earnet.EarnetWarning)
        decoder = fit(body=body, start=str(tmp_path / "weights.pt"), freeze=freeze)
    assert any("conv_spatial" in str(warning.message) for warning in caught) == (n_chans != 2)
    assert (
        decoder.members[0].body.conv_temporal.weight.equal(weights["conv_temporal.weight"])
        == freeze
    )
    variance = decoder.members[0].body.bnorm_temporal.running_var
    assert variance.equal(weights["bnorm_temporal.running_var"]) == freeze
    assert len(decoder.predict(sine_recording(5))) == 9
    with pytest.raises(earnet.EarnetError, match="fit only 0 of"):
        fit(start=str(tmp_path / "weights.pt"))


TWO_PROCESSES = """
import sys, earnet, torch

class Net(torch.nn.Module):
    def __init__(self, n_chans, n_outputs):
        super().__init__()
        self.conv, self.head = torch.nn.Conv1d(n_chans, 4, 9), torch.nn.Linear(4, n_outputs)

    def forward(self, signal):
        return self.head(self.conv(signal).square().mean(-1).log())

settings = {"size": "tiny", "publish": False, "model.body._target_": Net, "model.epochs": 3}
for count in (1, 2):
    given = settings | {"trainer.devices": count, "model.batch_size": 16, "data.length": 6.5}
    run = earnet.run("pretrain", settings=given, folder=f"{sys.argv[1]}/{count}")
    torch.save(run.decoders["backbone"].members[0].body.state_dict(), f"{sys.argv[1]}/{count}.pt")
given = settings | {"trainer.devices": 2, "model": "pipeline", "model/readout": "ridge"}
print(earnet.run("state_auto", settings=given).verdict)
"""


@pytest.mark.slow
def test_two_processes_train_what_one_does(tmp_path):
    require_namespace()
    done = subprocess.run(
        [*ISOLATED, "-c", TWO_PROCESSES, tmp_path], capture_output=True, text=True, check=False
    )
    assert done.returncode == 0 and "Verdict" in done.stdout, done.stderr
    torch.testing.assert_close(*(torch.load(tmp_path / f"{n}.pt") for n in "12"), atol=1e-4, rtol=0)
    one, two = (pd.read_csv(tmp_path / n / "results.csv")["validation"] for n in "12")
    assert one.nunique() == 4 and list(two) == pytest.approx(list(one), abs=1e-4)
