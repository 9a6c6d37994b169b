import sys
from functools import partial

import mne
import numpy as np
import pandas as pd
import pytest
import torch
import yaml
from helpers import changed, experiment, fit_on_all, train
from sklearn.metrics import cohen_kappa_score

import earnet
from earnet import EarnetError, predict
from earnet.features.sleep import NAMES
from earnet.io.labels.stages import STAGES
from earnet.models.classical.wrapper import Classical
from earnet.models.sleep.stagers import EpochStager, SequenceStager
from earnet.simulate.recording import Randomness
from earnet.simulate.sleep import hypnogram, record_sleep
from earnet.tasks.classes import agreement, by_class

FULL = np.repeat([0, 2, 3, 4, 2, 0, 3, 4], 3)
NO_N3 = np.repeat([0, 2, 4, 2, 0, 4], 3)


@pytest.mark.parametrize(
    ("counts", "accuracy", "kappa"),
    [
        ([[42, 10], [4, 237]], 95.2, 0.829),
        ([[76, 25], [16, 176]], 86.0, 0.684),
        ([[46, 3, 3, 0], [3, 17, 27, 2], [1, 10, 146, 5], [0, 0, 9, 21]], 78.5, 0.638),
        ([[50, 17], [7, 219]], 91.8, 0.755),
        ([[96, 17], [11, 169]], 90.4, 0.796),
        ([[53, 5, 8, 1], [12, 23, 11, 0], [3, 5, 125, 7], [0, 2, 14, 24]], 76.8, 0.646),
    ],
)
def test_the_papers_tables_give_its_figures(counts, accuracy, kappa):
    scores = agreement(np.array(counts))
    assert (round(100 * scores["accuracy"], 1), round(scores["kappa"], 3)) == (accuracy, kappa)


def test_table_5s_sensitivities_and_precisions():
    rates = 100 * np.array(by_class(np.array([[96, 17], [11, 169]])))
    assert rates.round(1).tolist() == [[85.0, 93.9], [89.7, 90.9]]


def night(stages, run=1, sfreq=100.0, channels=("LE",)):
    return record_sleep(channels, sfreq, stages, 1.0, Randomness.of(0, 1, 1, run))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """No N1 anywhere, and no N3 in night 2. Hypnograms are too long, too short and exact."""
    folder = tmp_path_factory.mktemp("sleep")
    nights = [(FULL, np.r_[FULL, 0, 0]), (NO_N3, NO_N3[:-2]), (FULL, FULL)]
    for number, (stages, written) in enumerate(nights, start=1):
        night(stages, number).export(folder / f"s{number}.edf", verbose="error")
        (folder / f"s{number}.txt").write_text("\n".join(STAGES[s] for s in written))
        (folder / f"s{number}_b.csv").write_text("stage\n" + "\n".join(map(str, stages[::-1])))
    card = {
        "files": "s{subject}.edf",
        "ear": ["LE"],
        "hypnograms": {"<b>a": "s{subject}.txt", "b": "s{subject}_b.csv"},
        "labels": dict(enumerate(STAGES)),
    }
    (folder / "dataset.yaml").write_text(yaml.safe_dump(card))
    return folder


@pytest.fixture(scope="module", params=["sleep_staging", "sleep_sequence"])
def trained(request, study, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    return folder, train(folder, f"data.path={study}", name=request.param)


def test_files_with_a_card_give_results_and_a_report(trained):
    folder, metrics = trained
    assert metrics["methods"][metrics["method"]]["accuracy"] > 0.85
    decisions = pd.read_csv(folder / "predictions.csv")
    truth = [STAGES[s] for s in NO_N3[:-2]]
    own = decisions[(decisions["subject"] == 2) & (decisions["method"] == "svm")]
    assert list(own["label"]) == [truth[round(onset / 30)] for onset in own["onset_s"]]
    page = (folder / "report.html").read_text("utf-8")
    assert "2 epoch(s) of the hypnogram lie outside" in page and "ends 2 epoch(s) before" in page
    assert "Agreement of the hypnograms" in page and "<b>a" not in page
    tasks = pd.read_csv(folder / "results.csv").groupby("task")["accuracy"].mean()
    if metrics["method"] == "svm":
        assert len(tasks) == 6 and tasks["wake or sleep; <b>a"] > 0.9


def test_the_checkpoint_stages_an_edf_at_another_rate_and_gain(trained, tmp_path, monkeypatch):
    raw = changed(night(FULL, run=7, sfreq=256.0), lambda x: x / 3)
    raw.rename_channels({"LE": "EEG le"}).export(tmp_path / "new.edf", verbose="error")
    words = f"checkpoint={trained[0]}/checkpoints/all.ckpt", "input=new.edf", "output=out.csv"
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["predict", *words])
    predict.main()
    table = pd.read_csv("out.csv")
    assert list(table.filter(like="score_")) == ["score_W", "score_N2", "score_N3", "score_REM"]
    assert (table["label"] == [STAGES[s] for s in FULL]).mean() > 0.8
    np.testing.assert_allclose(table.filter(like="score_").sum(axis=1), 1)
    assert table["confidence"].between(0.25, 1).all()
    summary = pd.read_csv("out_summary.csv").iloc[0]
    assert summary["sleep_time_min"] == (table["label"] != "W").sum() / 2


def test_short_flat_and_huge_epochs(trained):
    decoder, raw = earnet.load(trained[0] / "checkpoints/all.ckpt"), night(FULL[:10], run=2)

    def lasting(seconds):
        return raw.copy().crop(0, seconds, include_tmax=False)

    with pytest.raises(EarnetError, match="needs 30 s"):
        decoder.predict(lasting(29))
    assert [len(decoder.predict(lasting(seconds))) for seconds in (30, 298)] == [1, 9]

    def spoil(x):
        x[:, 3000:6000], x[:, 7000] = 3, 9000

    table = decoder.predict(changed(raw, spoil))
    assert "flat" in table["reason"][1] and "amplitude beyond" in table["reason"][2]
    assert list(table["reason"][3:]) == list(decoder.predict(raw)["reason"][3:])
    assert np.isfinite(table["confidence"]).equals(table["reason"] == "")


def test_stages_can_come_from_the_recordings_own_annotations(tmp_path):
    names = ["Sleep stage W", "Lights off", "Sleep stage 4", "Sleep stage ?", "Sleep stage R"]
    notes = mne.Annotations([10, 11, 70, 130, 160], [60, 0, 60, 30, 90], names)
    night(FULL[:9]).set_annotations(notes).export(tmp_path / "s1.edf", verbose="error")
    words = f"data.path={tmp_path}", "data.files='s{subject}.edf'", "data.ear=[LE]"
    words += ("data.limit=9999",)
    table = experiment(*words, name="sleep_staging").data.windows.table
    assert list(table["label"]) == ["W", "W", "N3", "N3", "", "REM", "REM", "REM"]
    assert list(table["class_index"]) == [0, 0, 1, 1, -1, 2, 2, 2]
    assert list(table["onset_s"]) == list(range(10, 250, 30))


def test_strict_keeps_neighbours_together_and_paper_does_not():
    built = experiment("data.simulation.subjects=1", name="sleep_staging")
    together = {}
    for protocol in ("strict", "paper"):
        tests = [fold.test for fold in built.folds(protocol)]
        together[protocol] = np.mean(np.concatenate([np.diff(test) == 1 for test in tests]))
    assert together["strict"] > 0.8 > 0.4 > together["paper"]


@pytest.mark.parametrize("words", [(), ("split=pooled_kfold",)])
def test_strict_holds_out_people_unless_told_otherwise(words):
    built = experiment(*words, name="sleep_staging")
    people = built.data.windows.table["subject"]
    for protocol, is_new in {"strict": not words, "paper": False}.items():
        fold = built.folds(protocol)[0]
        assert {*people[fold.test]}.isdisjoint(people[fold.train]) == is_new
        assert built.split_of(protocol).tests_new_people == is_new


def test_a_stagers_settings_are_chosen_by_kappa():
    labels = torch.tensor([0] * 90 + [1] * 10)
    cautious, eager = torch.tensor([0] * 95 + [1] * 5), torch.tensor([0] * 65 + [1] * 35)
    for even, best in {True: eager, False: cautious}.items():
        merit = partial(Classical("lda", 2, even=even)._merit, labels=labels, held=labels >= 0)
        assert max(cautious, eager, key=merit) is best
    assert merit(eager) == pytest.approx(cohen_kappa_score(labels, eager))


def test_context_from_both_sides_beats_the_past_alone_and_that_beats_none():
    rng = np.random.default_rng(0)
    labels = torch.tensor(np.concatenate([hypnogram(rng, 400, True) for _ in range(6)]))
    nights = torch.arange(2400) // 400
    noise = torch.tensor(2 * rng.standard_normal((2400, 1, len(NAMES))))
    features = (torch.tensor(rng.standard_normal((5, 1, len(NAMES))))[labels] / 2.5 + noise).float()
    settings = {
        "units": 64,
        "leak": [0.3],
        "radius": 0.5,
        "input_scale": 0.5,
        "c": [0.1],
        "seed": 0,
    }
    stagers = [SequenceStager(1, 5, causal=c, most_epochs=9999, **settings) for c in (False, True)]
    accuracies = []
    for stager in [*stagers, EpochStager(Classical("lda", 5), slice(None), 9999)]:
        stager.fit(features[:1600], labels[:1600], nights[:1600], nights[:1600])
        scores = torch.cat([stager(stager.prepare(x)) for x in features[1600:].split(400)])
        accuracies.append((scores.argmax(1) == labels[1600:]).float().mean())
    assert (np.diff(accuracies) < -0.02).all()


def test_a_dead_electrode_costs_little():
    built = experiment("data.simulation.subjects=1", name="sleep_sequence")
    decoder, raw = fit_on_all(built), built.data.dataset.recordings[0].load()
    assert decoder.delay == np.inf

    def loosen(x):
        x[1, 50_123:] = np.nan

    with pytest.warns(earnet.EarnetWarning, match="L3"):
        table = decoder.predict(changed(raw, loosen))
    assert (table["label"] == decoder.predict(raw)["label"]).mean() > 0.8


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("data.scorer=c", "Choose from"),
        ("data.hypnograms=s1.txt", "cannot tell s1.edf from s2.edf"),
        ("data.hypnograms='x{subject}.txt'", "matches hypnograms"),
        ("data.labels={0:dozing}", "no sleep stage"),
    ],
)
def test_a_wrong_card_is_explained(study, word, message):
    with pytest.raises(EarnetError, match=message):
        experiment(f"data.path={study}", word, name="sleep_staging")


def test_a_simulated_hypnogram_keeps_its_times_under_another_epoch(tmp_path):
    words = "data.epoch=10", "data.simulation.subjects=1"
    simulated = experiment(*words, name="sleep_staging").data
    simulated.dataset.save(tmp_path / "data")
    stored = experiment(f"data.path={tmp_path / 'data'}", name="sleep_staging").data
    for data in (simulated, stored):
        data.setup()
    columns = ["onset_s", "duration_s", "label"]
    assert stored.windows.table[columns].equals(simulated.windows.table[columns])
    assert set(stored.windows.table["duration_s"]) == {10}


def test_the_simulated_study_survives_a_trip_to_disk(tmp_path):
    built = experiment(
        "data.simulation.subjects=1", "data.simulation.epochs=12", name="sleep_staging"
    )
    built.data.dataset.save(tmp_path)
    again = experiment(f"data.path={tmp_path}", name="sleep_staging")
    pd.testing.assert_frame_equal(again.data.windows.table, built.data.windows.table)
