"""`model=pipeline` in each study: its recipe, its searches, its backbones and what W&B gets."""

import json
from pathlib import Path
from typing import ClassVar

import lightning
import numpy as np
import pandas as pd
import pytest
import torch
from helpers import (
    changed,
    experiment,
    fit_on_all,
    quick_command,
    sine_recording,
    train,
    wandb_records,
    write_study,
)
from torch import nn

import earnet
from earnet import EarnetError
from earnet.commands.config import compose
from earnet.commands.job import build_experiment
from earnet.commands.sweeping import check_sweep
from earnet.evaluation.loop import evaluate

pytestmark = pytest.mark.filterwarnings("ignore::earnet.EarnetWarning")
FBNET = "model=pipeline", "model/body=fbnet", "model.epochs=3"
HERE = "test_pipelines"


class Tiny(nn.Module):
    made: ClassVar = []

    def __init__(self, n_chans, n_outputs, n_times, sfreq, chs_info, width=3, kernel=(5,)):
        super().__init__()
        self.made.append({"n_times": n_times, "sfreq": sfreq, "chs": chs_info, "kernel": kernel})
        self.conv, self.head = nn.Conv1d(n_chans, width, tuple(kernel)), nn.Linear(width, n_outputs)

    def forward(self, x):
        self.made[-1]["seen"] = x.shape[-1], self.conv(x).dtype
        return self.head(self.conv(x).square().mean(-1).add(1e-3).log())


class Viewing(nn.Module):
    def __init__(self, n_chans, n_outputs, n_times):
        super().__init__()
        self.conv, self.last = nn.Conv2d(1, 3, 1), nn.Linear(3 * n_chans * n_times, n_outputs)

    def forward(self, x):
        return self.last(self.conv(x[:, None]).view(len(x), -1))


class Spy(lightning.Callback):
    seen: ClassVar = []

    def on_train_epoch_start(self, trainer, module):
        self.seen.append(
            (trainer.optimizers[0], trainer.optimizers[0].param_groups[0]["lr"], module)
        )


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    runs = {f"s1_run{run}": sine_recording(run, n_trials=15, noise=6) for run in (1, 2, 3)}
    return f"data.path={write_study(tmp_path_factory.mktemp('study'), runs)}"


def fitted(study, *words, name="ssvep_ecr"):
    return fit_on_all(experiment(study, *words, name=name))


@pytest.mark.parametrize(
    ("name", "baseline", "least"),
    [
        ("state_auto", "lda", 0.6),
        ("ssvep_ecr", "ear", 0.4),
        ("ssvep_calibrated", "ear", 0.4),
        ("sleep_staging", "lda", 0.5),
        ("sleep_sequence", "svm", 0.3),
        ("attention_esn", "lda_memory", 0.5),
        ("attention_fbcsp", "lda", 0.6),
        ("attention_fbnet", "lda", 0.6),
        ("workload_tracking", "band_power", 0.5),
    ],
)
@pytest.mark.slow
def test_a_pipeline_leads_each_study_beside_its_baseline(name, baseline, least):
    words = ["model=pipeline", "split=holdout", "data.simulation.subjects=1"]
    built = experiment(*words, "data.simulation.effect=2", name=name)
    metrics = evaluate(built, "strict").metrics()
    assert list(metrics["methods"]) == ["pipeline", baseline] and metrics["method"] == "pipeline"
    assert metrics["methods"]["pipeline"]["accuracy"] > least


@pytest.mark.slow
def test_the_command_reports_what_was_learned_and_its_checkpoint_predicts(study, tmp_path):
    parts = "model/front=learned_bands", "model/body=reservoir", "model/readout=kernel"
    words = "+experiment=ssvep_calibrated", "model=pipeline", *parts, "model.epochs=2", study
    more = "split=holdout", "logger.mode=disabled", "hydra.run.dir=r", "model.body.leak=[0.2,0.8]"
    done = quick_command("earnet.train", *words, *more, cwd=tmp_path)
    assert "pipeline (front learned_bands, body reservoir, readout kernel) is above" in done.stdout
    page = (tmp_path / "r/report.html").read_text("utf-8")
    assert all(title in page for title in ("Learned responses", "Loss curves", "Chosen settings"))
    raw, decoder = sine_recording(9), earnet.load(tmp_path / "r/checkpoints/1.ckpt")
    truth = [{"1": "12", "2": "9.25", "3": "10"}[code] for code in raw.annotations.description]
    assert list(decoder.predict(raw)["label"]) == truth


@pytest.mark.parametrize("readout", ["ridge", "kernel", "linear"])
def test_a_continuous_target_is_estimated_in_its_units(tmp_path, readout):
    def run(seed):
        raw = sine_recording(seed, stimuli={1: 10, 2: 10, 3: 10}, n_trials=18)
        gains = np.ones(raw.n_times)
        for note in raw.annotations:
            gains[round(128 * note["onset"]) :] = 2 ** int(note["description"])
        return changed(raw, lambda x: x * gains)

    runs, labels = {f"s1_run{k}": run(k) for k in (1, 2, 3)}, {1: 100, 2: 200, 3: 300}
    words = f"data.path={write_study(tmp_path, runs, labels=labels)}", "model=pipeline"
    more = (
        f"model/readout={readout}",
        "+study._target_=users_code.RatingStudy",
        "model.learning_rate=0.05",
    )
    built = build_experiment(compose(*words, *more, "+data._target_=users_code.Ratings"))
    built.read_data()
    truth = 100 * run(9).annotations.description.astype(int)
    assert np.abs(fit_on_all(built).predict(run(9))["estimate"] - truth).mean() < 25


@pytest.mark.parametrize(("name", "words"), [("ssvep_ecr", FBNET), ("attention_fbnet", ())])
def test_the_recipe_comes_from_the_settings(study, tmp_path, name, words):
    recipe = [
        "+model.optimizer._target_=torch.optim.SGD",
        "+model.optimizer.momentum=0.9",
        "+model.scheduler._target_=torch.optim.lr_scheduler.ExponentialLR",
        "+model.scheduler.gamma=0.5",
        "+model.loss._target_=torch.nn.CrossEntropyLoss",
        "+model.loss.label_smoothing=0.1",
        "model.augment=[gain,drop]",
        f"+trainer.callbacks._target_={HERE}.Spy",
        "+trainer.logger._target_=lightning.pytorch.loggers.CSVLogger",
        f"+trainer.logger.save_dir={tmp_path}",
    ]
    Spy.seen.clear()
    decoder = fitted(study, *words, *recipe, "model.epochs=3", "model.members=1", name=name)
    optimizers, rates, learners = zip(*Spy.seen, strict=True)
    assert type(optimizers[0]) is torch.optim.SGD and optimizers[0].defaults["momentum"] == 0.9
    assert rates == (0.005, 0.0025, 0.00125)
    sure = 100 * torch.eye(learners[0].network(learners[0].rows[:2][0]).shape[1])
    assert learners[0].loss(sure, torch.arange(len(sure))) > 1  # it is 0 without smoothing
    assert tuple(row["learning_rate"] for row in decoder.histories[0][1:]) == rates
    assert not learners[0].augment(torch.ones(9, 2, 5)).equal(torch.ones(9, 2, 5))
    (log,) = tmp_path.rglob("metrics.csv")
    assert pd.read_csv(log)["validation_loss"].count() == 3
    decoder.save(tmp_path / "d.ckpt")
    assert "SGD" not in str(earnet.load(tmp_path / "d.ckpt").settings)


@pytest.mark.parametrize("name", ["CosineAnnealingLR", "ReduceLROnPlateau", "OneCycleLR"])
def test_schedulers_get_their_length_and_their_loss(study, name):
    more = {"ReduceLROnPlateau": ["patience=0", "threshold=0.9"], "OneCycleLR": ["max_lr=0.1"]}
    words = [f"_target_=torch.optim.lr_scheduler.{name}", *more.get(name, [])]
    history = fitted(study, *FBNET, *(f"+model.scheduler.{own}" for own in words)).histories[0]
    assert history[3]["learning_rate"] < max(own["learning_rate"] for own in history[1:3])


def test_a_list_is_searched_in_turn_and_the_best_is_kept(study, tmp_path):
    words = *FBNET, "model.body.filters=[1,2]"
    decoder = fitted(study, *words, "model.learning_rate=[1e-6,0.05]")
    assert decoder.chosen["model.learning_rate"] == 0.05
    alone = fitted(study, *words, "model.learning_rate=0.05")
    torch.testing.assert_close(decoder.state_dict(), alone.state_dict())
    decoder.save(tmp_path / "d.ckpt")
    filters = earnet.load(tmp_path / "d.ckpt").members[0].body.spatial.shape[1]
    assert filters == decoder.chosen["model.body.filters"]


def test_a_network_gets_its_channels_its_rate_and_its_name(study, tmp_path):
    words = study, "model=pipeline", f"model.body._target_={HERE}.Tiny", "model.epochs=1"
    more = "model.sfreq=64", "+model.body.kernel=[7]", "+trainer.precision=bf16-mixed"
    metrics = train(tmp_path, *words, *more, "data.ear=[Oz,L1]", "data.scalp=[]", "split=holdout")
    assert "body Tiny" in metrics["verdict"]
    made = [own for own in Tiny.made if "seen" in own][-1]
    assert (made["sfreq"], made["n_times"], made["seen"][0], made["kernel"]) == (64, 128, 128, [7])
    assert [own["ch_name"] for own in made["chs"]] == ["Oz", "L1"] and made["chs"][0]["loc"][1] < 0
    built = experiment(study, f"model.network={HERE}.Tiny", name="attention_fbnet")
    assert "Tiny" in built.explain("fbnet")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("+trainer.precision=bf16-mixed", "need 32-true"),
        ("+trainer.precision=64-true", "need 32-true"),
        ("+model.optimizer._target_=torch.optim.Nope", "cannot be imported"),
        ("+model.optimizer.lr=0.1", "names no code"),
        ("+model.optimizer._target_=torch.optim.SGD +model.optimizer.momentun=1", "'momentum'"),
        ("+model.scheduler._target_=torch.optim.lr_scheduler.StepLR", "step_size"),
        ("+model.loss._target_=torch.nn.Flatten", "model.loss"),
        ("+model.loss._target_=torch.nn.MSELoss", "model.loss"),
        ("model.augment=[gains]", "Did you mean 'gain'"),
        ("+model.augment._target_=torch.nn.Flatten", "model.augment"),
        ("+trainer.callbacks._target_=torch.nn.ReLU", "Lightning Callback"),
        ("model/front=scalp_estimate data.scalp=[]", "needs scalp channels"),
        ("+model.body.filter=2", "Did you mean 'filters'"),
        ("+model.tau_=2", "not a setting"),
        ("model.start=nope.ckpt", "no file"),
        ("model.freeze=true", "needs a backbone"),
        ("model.start=fbcsp model/readout=ridge", "start from FBCSP"),
        ("model/body=none +model.optimizer._target_=torch.optim.SGD", "would do nothing"),
        ("model.sfreq=5", "too slow"),
    ],
)
def test_bad_settings_are_explained(study, words, message):
    with pytest.raises(EarnetError, match=message):
        fitted(study, *FBNET, *words.split())


@pytest.mark.parametrize(
    "words", [FBNET, ("model=pipeline",), ("model=pipeline", "model/readout=kernel")]
)
def test_update_teaches_a_changed_signal(study, tmp_path, words):
    fitted(study, *words, "model.epochs=30").save(tmp_path / "d.ckpt")
    decoder, swapped = earnet.load(tmp_path / "d.ckpt"), {1: 10, 2: 12, 3: 9.25}
    first, later = (sine_recording(seed, swapped, 18, noise=6) for seed in (5, 6))
    truth = [decoder.spec.labels[code] for code in later.annotations.description]
    assert (decoder.predict(later)["label"] == truth).mean() < 0.2
    assert (decoder.update(first, forget=0.9).predict(later)["label"] == truth).mean() > 0.8


@pytest.mark.parametrize("readout", ["linear", "ridge"])
def test_a_network_with_no_named_head_and_a_view_trains(study, readout):
    words = f"model.body._target_={HERE}.Viewing", f"model/readout={readout}", "model.epochs=3"
    history = fitted(study, "model=pipeline", *words).histories[0]
    assert history[-1]["training"] < history[1]["training"]


def test_a_users_trainer_takes_the_loaders_of_a_fold():
    class Own(lightning.LightningModule):
        def __init__(self):
            super().__init__()
            self.weight, self.rows = nn.Parameter(torch.ones(())), {}

        def step(self, part, batch):
            self.rows.setdefault(part, set()).update(map(bytes, batch.signal[..., -9:].numpy()))
            assert batch.label.min() >= 0 and len(batch.label) <= 64
            return self.weight.square()

        def training_step(self, batch):
            return self.step("train", batch)

        def validation_step(self, batch):
            self.step("val", batch)

        def test_step(self, batch):
            self.step("test", batch)

        def configure_optimizers(self):
            return torch.optim.SGD(self.parameters())

    data = earnet.folds("attention_fbcsp", settings={"size": "tiny", "split": "leave_run_out"})[0]
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    trainer, own = lightning.Trainer(max_epochs=1, accelerator="cpu", **quiet), Own()
    trainer.fit(own, data)
    trainer.test(own, data)
    sizes = {part: len(rows) for part, rows in own.rows.items()}
    assert sizes["train"] > sizes["val"] > 0 < sizes["test"]
    assert len(set.union(*own.rows.values())) == sum(sizes.values())


@pytest.fixture(scope="module")
def backbones(tmp_path_factory):
    """One for each target, from a card that has no labels."""
    folder = tmp_path_factory.mktemp("pretrain")
    runs = {f"s1_run{run}": sine_recording(run, n_trials=15, noise=6) for run in (11, 3, 12, 13)}
    for run in (11, 12, 13):  # a level that wanders, which the rest of a window gives away
        runs[f"s1_run{run}"] = changed(
            runs[f"s1_run{run}"], lambda x: x * np.exp(np.sin(np.arange(x.shape[1]) / 500))
        )
    runs["s1_run3"].crop(5, 40)
    card = write_study(folder / "data", runs, labels=None)
    for target in ("scalp", "masked"):
        words = f"data.path={card}", "data.length=2", "model.epochs=12", f"study.target={target}"
        metrics = train(folder / target, *words, "model.learning_rate=0.02", name="pretrain")
        assert metrics["target"] == target and metrics["correlation"] > 0.1
    return {own: folder / own / "checkpoints/backbone.ckpt" for own in ("scalp", "masked")}


@pytest.mark.parametrize(("target", "freeze"), [("scalp", True), ("masked", False)])
def test_a_decoder_starts_from_a_backbone_and_then_stands_alone(
    study, backbones, tmp_path, target, freeze
):
    (start := tmp_path / "b.ckpt").write_bytes(backbones[target].read_bytes())
    decoder = fitted(study, "model=pipeline", f"model.start={start}", f"model.freeze={freeze}")
    theirs, ours = (
        earnet.load(start).members[0].body.state_dict(),
        decoder.members[0].body.state_dict(),
    )
    assert all(theirs[key].equal(ours[key]) for key in theirs) == freeze
    decoder.save(tmp_path / "d.ckpt")
    start.unlink()
    raw = sine_recording(9)
    pd.testing.assert_frame_equal(
        earnet.load(tmp_path / "d.ckpt").predict(raw), decoder.predict(raw)
    )


def test_a_backbone_that_saw_part_of_a_tested_recording_is_refused(study, backbones, tmp_path):
    words = study, "model=pipeline", f"model.start={backbones['scalp']}", "model.epochs=1"
    for reference in ("null", "[average]"):
        with pytest.raises(EarnetError, match="pretrained on the signal of s1_run3"):
            train(tmp_path, *words, "split=leave_run_out", f"data.reference={reference}")


def test_a_pipeline_starts_from_a_supervised_one_unless_that_saw_its_tests(tmp_path):
    runs = {f"s1_run{run}": sine_recording(run, noise=6) for run in (21, 22)}
    first = f"data.path={write_study(tmp_path / 'a', runs)}"
    words = "model=pipeline", "model/body=fbnet", "split=leave_run_out"
    train(tmp_path / "run", first, *words, "model.epochs=3")
    start = "model=pipeline", f"model.start={tmp_path / 'run/checkpoints/1.ckpt'}", "model.epochs=1"
    with pytest.raises(EarnetError, match="on the signal of s1_run21"):
        train(tmp_path / "again", first, *start, "split=leave_run_out")
    other = f"data.path={write_study(tmp_path / 'b')}"
    earlier, raw = earnet.load(tmp_path / "run/checkpoints/1.ckpt"), sine_recording(9)
    tuned = fitted(other, *start, "model.learning_rate=1e-9", "model.band_rate=1e-9")
    weights = [dict(decoder.members[0].named_parameters()) for decoder in (tuned, earlier)]
    torch.testing.assert_close(*weights, atol=1e-4, rtol=0)
    two = fitted(other, *start, "data.labels={1:12,3:10}", "model.freeze=true")
    assert two.classes == ["10", "12"] and set(two.predict(raw)["label"]) <= {"10", "12"}


def test_another_backbone_at_the_same_path_starts_the_run_afresh(backbones, tmp_path):
    scores, study = [], f"data.path={write_study(tmp_path / 'study')}"
    for path in backbones.values():
        (start := tmp_path / "b.ckpt").write_bytes(path.read_bytes())
        words = "model=pipeline", f"model.start={start}", "model.epochs=1", "split=holdout"
        train(tmp_path / "run", study, *words)
        scores.append(pd.read_csv(tmp_path / "run/predictions.csv")["score_10"])
    assert not scores[0].equals(scores[1])


def test_a_backbone_is_refused_where_it_does_not_fit(study, backbones):
    start = "model=pipeline", f"model.start={backbones['masked']}"
    with pytest.raises(EarnetError, match="no classes"):
        earnet.load(backbones["masked"]).predict(sine_recording())
    with pytest.raises(EarnetError, match="The backbone reads L1, R1"):
        fitted(study, *start, "data.ear=[L1]")
    with pytest.raises(EarnetError, match="has fbnet for the name of its body"):
        fitted(study, *start, "model/body=reservoir")
    with pytest.raises(EarnetError, match="nothing to learn"):
        earnet.run("pretrain", settings={"size": "tiny", "model/body": "none"})


@pytest.mark.slow
def test_wandb_gets_curves_a_table_a_name_and_the_checkpoint(study, tmp_path):
    words = "+experiment=ssvep_ecr", study, *FBNET, "split=leave_run_out", "logger.log_model=true"
    done = quick_command("earnet.train", *words, "hydra.run.dir=r", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    records = list(wandb_records(tmp_path / "r"))
    rows = pd.DataFrame(
        {
            ".".join(item.nested_key) or item.key: json.loads(item.value_json)
            for item in own.history.item
        }
        for own in records
        if own.HasField("history")
    )
    for run in (1, 2, 3):
        curve = rows.filter(like=f"pipeline, subject 1, session 1 run {run}/").dropna()
        keys = {"epoch", "training_loss", "validation_loss", "validation_score", "learning_rate"}
        assert {name.split("/")[1] for name in curve} == keys and len(curve) == 3
    assert rows["results._type"].dropna().tolist() == ["table-file"]
    name = next(own.run.display_name for own in records if own.HasField("run"))
    assert name == f"ssvep_ecr fbnet, {Path(study).name}, leave_run_out"
    (model,) = (own.artifact for own in records if own.artifact.type == "model")
    assert [own.path for own in model.manifest.contents] == ["1.ckpt"]


def test_no_sweep_overwrites_the_split(study, tmp_path):
    words = "+experiment=ssvep_ecr", study, "+sweep=optuna", "model.harmonics=range(1,3)"
    done = quick_command("earnet.train", *words, "split=leave_subject_out", cwd=tmp_path)
    assert done.returncode == 1 and "cannot honour split=leave_subject_out" in done.stderr
    assert "Traceback" not in done.stderr and not list(tmp_path.iterdir())
    for sweep in ("sleep_splits", "workload_splits"):
        with pytest.raises(EarnetError, match="would overwrite split=holdout"):
            check_sweep([f"+sweep={sweep}", "split=holdout"])
    check_sweep(["+sweep=optuna", "split=holdout"])
