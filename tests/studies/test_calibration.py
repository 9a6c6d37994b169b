"""`calibrate`, and how a study scores it, on people whose electrodes and rhythms differ."""

import hashlib
import json
import re

import mne
import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import (
    SFREQ,
    as_raw,
    assert_streams_as_it_predicts,
    drawing,
    experiment,
    quick_command,
    train,
    write_study,
)

import earnet
from earnet import EarnetError, EarnetWarning
from earnet.data.splits import Fold
from earnet.study_base.calibration import testing
from earnet.study_base.calibration.plan import plans_of

LABELS = {"rest": "rest", "task": "task"}
EAR = ["L1", "R1", "L2"]
WORDS = "split=leave_subject_out", "data.length=2"
NETWORK = "model=pipeline model.body._target_=braindecode.models.EEGNet model.epochs=2"
pytestmark = pytest.mark.xdist_group("calibration")


def recording(person, run, states=("rest", "task") * 8, sfreq=SFREQ, names=EAR):
    """Blocks of 4 s. A task lowers alpha, by less than people differ."""
    rng = np.random.default_rng([person, run])
    n_block = round(4 * sfreq)
    n_times = n_block * len(states)
    level = np.repeat([{"rest": 1, "task": 0.6}[state] for state in states], n_block)
    sources = rng.standard_normal((3, n_times))
    alpha = mne.filter.filter_data(sources, sfreq, 8, 12, verbose="error")
    alpha *= 12 * 1.6 ** (person % 3) * level / alpha.std()
    brown = mne.filter.filter_data(
        rng.standard_normal((3, n_times)).cumsum(1), sfreq, 1, None, verbose="error"
    )
    raw = as_raw(alpha + 25 * brown / brown.std(), names, sfreq)
    return raw.set_annotations(mne.Annotations(4 * np.arange(len(states)), 4, states))


def cohort(folder, people=(1, 2, 3, 4), **card):
    runs = {f"s{n}_run{run}": recording(n, run) for n in people for run in (1, 2)}
    return f"data.path={write_study(folder, runs, ear=EAR, scalp=[], labels=LABELS, **card)}"


def accuracy(decoder, raw):
    table = decoder.predict(raw)
    return (table["label"] == table.attrs["cue"]).mean()


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calibration")
    with drawing():
        train(
            folder / "run",
            cohort(folder / "data"),
            *WORDS,
            "study.calibrate=[16,40]",
            name="state_auto",
        )
    return folder / "run"


@pytest.fixture(scope="module")
def general(run):
    return earnet.load(run / "checkpoints/all.ckpt")


def test_the_curve_tests_every_case_on_the_same_windows(run):
    table = pd.read_csv(run / "calibration.csv").set_index(["method", "seconds", "labelled"])
    assert (
        len(table.loc["auto"]) == len(table.loc["lda"]) == 6 and len(table.loc["auto_alone"]) == 2
    )
    assert set(table["decisions"]) == {4 * (64 - 20)} and set(table["used_s"]) == {0, 16, 40}
    assert (table["score"] >= table["score_low"]).all() and (
        table["score"] <= table["score_high"]
    ).all()
    assert table.loc[("auto", 40), "score"].min() > table.loc[("auto", 0), "score"].max() + 0.05
    assert "Calibrating to a new person" in (run / "report.html").read_text("utf-8")


@pytest.mark.filterwarnings("ignore:.*padding")
@pytest.mark.parametrize("model", ["model=state", "model=pipeline", NETWORK])
def test_the_study_scores_what_calibrate_gives_and_no_window_that_it_was_given(
    model, tmp_path, monkeypatch
):
    study = experiment(cohort(tmp_path), *WORDS, *model.split(), name="state_auto")
    study.calibrated = (study.leader,)
    given, calibrated = [], testing.calibrated

    def noting(decoder, recordings):
        given.extend((name, onset) for _, name, spans in recordings for onset in spans["onset_s"])
        return calibrated(decoder, recordings)

    monkeypatch.setattr(testing, "calibrated", noting)
    leader = study.listed[study.leader]
    fold_run = study.start_fold(study.folds("strict")[0], [leader])
    fold_run.train(fit := fold_run.build()[0]).remember(fold_run.profile)
    scored = testing.calibrated_decisions(fold_run, [leader], [0, 20])
    scored = scored.join(fold_run.table[["recording", "onset_s"]], on="window")
    assert {*given} == {("s1_run1_eeg.fif", 2.0 * n) for n in range(10)}
    assert not {*given} & {*zip(scored["recording"], scored["onset_s"], strict=True)}

    first = recording(1, 1).crop(0, 20, include_tmax=False)
    for labelled, minute in ((True, first), (False, first.copy().set_annotations(None))):
        personal = fit.decoder.calibrate(minute)
        rows = scored.query(f"seconds == 20 and labelled == {labelled} and onset_s < 20")
        expected = personal.predict(recording(1, 2))["score_task"][:10]
        np.testing.assert_allclose(rows["score_task"], expected, atol=1e-4)
    assert (model == NETWORK) == ("alignment.mixing" in personal.state_dict())
    assert personal.export(tmp_path / "m.onnx", first).check.difference < 1e-3


def test_files_of_one_class_give_equal_shares_and_are_then_not_tested():
    files = [f"{state}{number}" for number in (1, 2, 3) for state in ("rest", "task", "other")]
    table = pd.DataFrame(
        [(f, 5.0 * n) for f in files for n in range(5)], columns=["recording", "onset_s"]
    )
    table["label"] = np.where(table["recording"].str.contains("rest"), "rest", "task")
    table = table.assign(subject="1", duration_s=5.0, class_index=0, trial=table.index // 5)
    fold = Fold("all", table.index[:0], table.index)
    (plan,) = plans_of(table, fold, [0, 60, 1000])
    assert table["label"][plan.given[60]].value_counts().to_dict() == {"rest": 6, "task": 6}
    assert set(table["recording"][plan.tested]) == {"rest3", "task3", "other3"}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["split=leave_run_out", "study.calibrate=[60]"], "Add split=leave_subject_out"),
        ([*WORDS, "study.calibrate=[2]"], "gives nobody the 4 windows"),
        ([*WORDS, "study.calibrate=[-1]"], "study.calibrate must be"),
    ],
)
def test_an_impossible_calibration_is_refused_before_any_fit(run, tmp_path, words, message):
    with pytest.raises(EarnetError, match=message):
        train(tmp_path, f"data.path={run.parent / 'data'}", *words, name="state_auto")


def test_the_command_makes_a_better_decoder_and_says_what_to_expect(run, general, tmp_path):
    for state in LABELS:
        raw = recording(5, len(state) + ord(state[0]), [state] * 5).set_annotations(None)
        raw.save(tmp_path / f"{state}_eeg.fif", verbose="error")
    words = f"checkpoint={run / 'checkpoints/all.ckpt'}", "input=rest_eeg.fif,task_eeg.fif"
    done = quick_command(
        "earnet", "calibrate", *words, "label=rest,task", "output=mine.ckpt", cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    curve = pd.read_csv(run / "calibration.csv").query("method == 'auto' and labelled")
    expected = curve["score"].iloc[-1]
    assert re.search(f"40 s with labels. Expected .*accuracy: {expected:.0%}", done.stdout)
    mine, later = earnet.load(tmp_path / "mine.ckpt"), recording(5, 9)
    assert accuracy(mine, later) > accuracy(general, later) + 0.05
    assert_streams_as_it_predicts(mine, later)
    assert general.calibrate(tmp_path).calibration["labelled"] is False


def test_little_signal_one_class_and_several_people_are_refused(run, general):
    for given, message in [
        (recording(5, 1, ["rest"]), "needs 4 usable windows"),
        (recording(5, 1, ["rest"] * 5), "of class 'rest'"),
        (run.parent / "data", "holds 4 people"),
        ([], "Give a recording"),
    ]:
        with pytest.raises(EarnetError, match=message):
            general.calibrate(given)
    assert general.calibrate(run.parent / "data", subject="2").calibration["seconds"] == 128


def test_a_decoder_that_is_expected_to_be_worse_comes_with_a_warning(general):
    curve = [p | {"score": 0.9 - p["seconds"] / 200} for p in general.spec.verdict["calibration"]]
    harmed = general.as_variant()
    harmed.change_spec(verdict=general.spec.verdict | {"calibration": curve})
    with pytest.warns(EarnetWarning, match="made the decoder worse"):
        assert harmed.calibrate(recording(5, 1).crop(0, 28.5)).calibration[
            "expected"
        ] == pytest.approx(0.76)


def test_swapped_labels_and_a_file_that_may_hold_one_class_come_with_a_warning(general):
    swapped = recording(4, 5)
    swapped.annotations.rename({"rest": "task", "task": "rest"})
    with pytest.warns(EarnetWarning, match="labels are not swapped"):
        assert general.calibrate(swapped).calibration["expected"] is None
    with pytest.warns(EarnetWarning, match="calls nearly all of this signal 'rest'|hold one class"):
        general.calibrate(recording(5, 5, ["rest"] * 8).set_annotations(None))


def test_markers_may_be_named_after_the_classes(general):
    coded = general.as_variant()
    coded.change_spec(labels={"1": "rest", "2": "task"})
    personal = coded.calibrate(recording(5, 1))
    assert personal.calibration["labelled"] and not personal.adapt(recording(6, 1)).calibration


def test_update_takes_a_list_and_alone_does_no_harm(run, general):
    parts = [recording(5, n, [state] * 4).set_annotations(None) for n, state in enumerate(LABELS)]
    updated = earnet.load(run / "checkpoints/all.ckpt").update(parts, [*LABELS])
    assert accuracy(updated, recording(5, 9)) > accuracy(general, recording(5, 9))


def test_the_curve_over_people_trains_on_so_many(run, tmp_path):
    words = f"data.path={run.parent / 'data'}", *WORDS, "study.curves=true", "study.calibrate=false"
    metrics = train(tmp_path, *words, name="state_auto")
    curve = pd.read_csv(tmp_path / "curves.csv").query("curve == 'people'").set_index("people")
    assert list(curve.index) == [1, 2, 3] and curve["score"].nunique() == 3
    assert curve["score"][3] == pytest.approx(metrics["methods"]["auto"]["score"])
    assert not (tmp_path / "calibration.csv").exists()


@pytest.fixture(scope="module")
def two_sets(tmp_path_factory):
    """The second has another rate, other channel names, and markers that mean the opposite."""
    folder = tmp_path_factory.mktemp("two sets")
    cohort(folder / "lab", (3, 6))
    runs = {f"s{n}_run1": recording(n, 7, sfreq=100, names=["A", "r1", "X"]) for n in (3, 9)}
    for raw in runs.values():
        raw.annotations.rename({"rest": "task", "task": "rest"})
    write_study(
        folder / "home",
        runs,
        ear=["A", "r1", "X"],
        scalp=[],
        labels={"rest": "task", "task": "rest"},
    )
    return folder


def test_data_sets_are_joined_tested_apart_and_repeated(two_sets):
    words = (
        "+experiment=state_auto",
        "data.path=[lab,home]",
        "data.channels={A:L1}",
        "data.length=2",
    )
    words += "split=leave_dataset_out", "logger.mode=disabled", "publish=false"
    done = quick_command("earnet.train", *words, "hydra.run.dir=first", cwd=two_sets)
    assert done.returncode == 0, done.stderr
    metrics = json.loads((two_sets / "first/metrics.json").read_text())
    assert all(metrics["datasets"][name]["auto"]["score"] > 0.7 for name in ("lab", "home"))
    assert "By data set: lab" in metrics["verdict"]
    rows = pd.read_csv(two_sets / "first/predictions.csv")
    assert set(rows["subject"]) == {"lab/3", "lab/6", "home/3", "home/9"}
    assert (rows["fold"] == "dataset " + rows["dataset"]).all()
    assert all(
        "dataset" in pd.read_csv(two_sets / f"first/{name}.csv") for name in ("results", "subjects")
    )
    decoder = earnet.load(two_sets / "first/checkpoints/all.ckpt")
    assert (decoder.channels, decoder.sfreq) == (["L1", "R1"], 100)
    file = two_sets / "home/s9_run1_eeg.fif"
    checksums = metrics["provenance"]["recordings"]
    assert checksums["home/s9_run1_eeg.fif"] == hashlib.sha256(file.read_bytes()).hexdigest()
    assert str(two_sets) not in (two_sets / "first/report.html").read_text("utf-8")

    recording(9, 8, sfreq=100, names=["A", "r1", "X"]).save(file, overwrite=True, verbose="error")
    again = quick_command(
        "earnet.train", "repeat=../first", "hydra.run.dir=../second", cwd=two_sets / "lab"
    )
    assert "1 file(s) differ from those of ../first, such as home/s9_run1_eeg.fif" in again.stderr
    assert pd.read_csv(two_sets / "second/predictions.csv").shape == rows.shape


@pytest.mark.parametrize(
    ("card", "words", "message"),
    [
        ({"ear": ["X"]}, [], "share no ear channel"),
        ({"labels": {"rest": "calm", "task": "busy"}}, [], "Map the labels"),
        ({"window": [0, 2]}, [], "window is None in lab"),
        ({}, ["data.channels={B:L1}"], "which no card lists"),
        ({}, ["data.channels={A:r1}"], "two channels named r1"),
    ],
)
def test_data_sets_that_do_not_fit_are_refused(two_sets, card, words, message):
    entries = yaml.safe_load((two_sets / "home/dataset.yaml").read_text()) | card
    (two_sets / "home/other.yaml").write_text(yaml.safe_dump(entries))
    with pytest.raises(EarnetError, match=message):
        experiment(
            f"data.path=[{two_sets / 'lab'},{two_sets / 'home/other.yaml'}]",
            *words,
            name="state_auto",
        )
