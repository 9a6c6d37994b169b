import sys

import numpy as np
import pandas as pd
import pytest
import yasa
from sklearn.metrics import cohen_kappa_score

import earnet
from earnet import EarnetError, predict
from earnet.io.labels.stages import STAGES
from earnet.simulate.recording import Randomness
from earnet.simulate.sleep import record_sleep

YASAS_NAMES = {"W": "WAKE"}


def stages_of(number):
    lengths = np.random.default_rng(number).integers(5, 12, 8)
    return np.repeat([0, 1, 2, 0, 3, 2, 4, 0], lengths)


def write_nights(folder, count, late=0):
    """With `late`, so many seconds of signal come before the first scored epoch."""
    folder.mkdir(exist_ok=True)
    for number in range(1, count + 1):
        stages = stages_of(number)
        raw = record_sleep(["LE"], 100.0, np.r_[0, stages], 1.0, Randomness.of(0, number, 1, 1))
        raw.crop(30 - late).export(folder / f"s{number}.edf", verbose="error")
        rows = [f"{late + 30 * k},{STAGES[stage]}" for k, stage in enumerate(stages)]
        (folder / f"s{number}.csv").write_text("\n".join(["onset,stage", *rows]))
    card = "files: 's{subject}.edf'\near: [LE]\nhypnograms: {expert: 's{subject}.csv'}\n"
    (folder / "dataset.yaml").write_text(card)


@pytest.fixture
def stage(tmp_path, monkeypatch):
    def run(*words):
        usual = "checkpoint=sleep_starter", "input=nights", "output=staged"
        monkeypatch.setattr(sys, "argv", ["predict", *usual, *words])
        predict.main()
        return pd.read_csv("staged/agreement.csv", index_col="measure")

    monkeypatch.chdir(tmp_path)
    return run


@pytest.mark.filterwarnings("ignore")
def test_the_figures_are_yasas(stage, tmp_path):
    write_nights(tmp_path / "nights", 5)
    ours = stage()
    assert list(ours.index) == ["TST", "SOL", "WASO", "SE", *STAGES]
    scored = [[STAGES[s] for s in stages_of(number)] for number in range(1, 6)]
    staged = [list(pd.read_csv(f"staged/s{number}.csv")["label"]) for number in range(1, 6)]
    tables = (
        pd.DataFrame([yasa.Hypnogram(night).sleep_statistics() for night in nights])
        for nights in (scored, staged)
    )
    names = [YASAS_NAMES.get(measure, measure) for measure in ours.index]
    theirs = yasa.SleepStatsAgreement(*(table[names] for table in tables))._vals
    assert len(theirs) > 5  # YASA drops a measure on which both agree in every night
    ours = ours.rename(YASAS_NAMES).loc[theirs.index]
    for mine, its in {
        "bias": "bias_mean",
        "loa_lower": "loa_lower",
        "loa_upper": "loa_upper",
    }.items():
        np.testing.assert_allclose(ours[mine], theirs[its], atol=1e-3)
    kappas = [cohen_kappa_score(*pair) for pair in zip(scored, staged, strict=True)]
    np.testing.assert_allclose(pd.read_csv("staged/summary.csv")["kappa"], kappas)
    page = (tmp_path / "staged/agreement.html").read_text("utf-8")
    assert all(text in page for text in ("Bland-Altman", "Confusion matrix", "not for diagnosis"))


def test_scoring_that_starts_within_an_epoch_is_staged_on_its_own_epochs(stage, tmp_path):
    write_nights(tmp_path / "nights", 1)
    on_grid = stage()
    write_nights(tmp_path / "late", 1, late=14)
    late = stage("input=late")
    assert late["sd"].isna().all() and (late["nights"] == 1).all()
    pd.testing.assert_frame_equal(late, on_grid)


def test_a_wrong_hypnogram_costs_only_its_own_comparison(stage, tmp_path):
    write_nights(tmp_path / "nights", 2)
    (tmp_path / "nights/s2.csv").write_text("W\nN2\n" * 100)
    with pytest.raises(EarnetError, match=r"1 of 2 file.*staged, but not compared.*200 epochs"):
        stage()
    assert (tmp_path / "staged/s2.csv").exists()
    assert (pd.read_csv("staged/agreement.csv")["nights"] == 1).all()
    with pytest.raises(EarnetError, match="Did you mean 'expert'"):
        stage("scorer=exprt")


def test_lights_outside_the_recording_count_as_time_in_bed_with_no_stage(stage, tmp_path):
    write_nights(tmp_path / "nights", 1)
    minutes = len(stages_of(1)) / 2
    whole = stage()
    wider = stage("lights_off=-600", f"lights_on={60 * minutes + 120}")
    (row,) = pd.read_csv("staged/summary.csv").to_dict("records")
    assert (row["recording_min"], row["unscored_min"]) == (minutes + 12, 12)
    assert row["efficiency"] == pytest.approx(row["sleep_time_min"] / (minutes + 12))
    assert row["lights_off_s"] == -600 and "10.0 min before the recording" in row["warnings"]
    assert wider.loc["SOL", "scored"] == whole.loc["SOL", "scored"] + 10


@pytest.mark.slow
def test_the_nights_that_trained_the_stager_are_named(stage, real_data):
    table = stage("checkpoint=sleep", f"input={real_data / 'nights'}")
    assert "trained on ssc4001.edf, sucd022.edf" in table["caution"].iloc[0]
    summary = pd.read_csv("staged/summary.csv")
    assert list(summary["unscored_min"]) == [0, 32.5]
    assert earnet.load("sleep").kind in summary["caution"][0]
