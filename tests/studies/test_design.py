"""study.electrodes and study.curves."""

import mne
import numpy as np
import pandas as pd
import pytest
import torch
from helpers import as_raw, experiment, train, write_study

from earnet import EarnetError
from earnet.io.cards.montage import Montage
from earnet.simulate.sources import rhythm
from earnet.study_base.design.electrodes import _choices

NAMES, SFREQ = ["L1", "L2", "L3", "R1", "R2"], 100
WORDS = "split=leave_run_out", "study.electrodes=true"


def recording(seed, effect, common):
    """Rest adds alpha to L2 alone. `common` is the size of the reference electrode's own alpha."""
    rng, n_times = np.random.default_rng(seed), 24 * 5 * SFREQ
    is_rest = rng.permutation(24) < 12
    x = 5 * rng.standard_normal((len(NAMES), n_times))
    x[1] += effect * np.repeat(is_rest, 5 * SFREQ) * rhythm(rng, (1, n_times), SFREQ, 10, 2)[0]
    loudness = np.repeat(rng.lognormal(0, 0.5, 24), 5 * SFREQ)
    x += common * loudness * rhythm(rng, (1, n_times), SFREQ, 10, 2)[0]
    marks = mne.Annotations(5 * np.arange(24), 5, np.where(is_rest, "rest", "task"))
    return as_raw(x, NAMES, SFREQ).set_annotations(marks)


def study(folder, effect=5, common=0, **card):
    runs = {f"s1_run{run}": recording(run, effect, common) for run in (1, 2, 3)}
    labels = {"rest": "rest", "task": "task"}
    return (
        f"data.path={write_study(folder / 'd', runs, ear=NAMES, scalp=[], labels=labels, **card)}"
    )


def test_only_the_curves_that_are_named_are_drawn(tmp_path):
    train(tmp_path / "a", "study.curves=[calibration]", "study.calibrate=false", name="state_auto")
    assert set(pd.read_csv(tmp_path / "a/curves.csv")["curve"]) == {"calibration"}
    metrics = train(tmp_path / "b", "study.curves=people", name="state_auto")
    assert "needs a method that is trained on several other people" in metrics["verdict"]
    with pytest.raises(EarnetError, match="window"):
        train(tmp_path / "c", "study.curves=[windows]", name="state_auto")


@pytest.mark.slow
def test_the_one_electrode_that_matters_is_found(tmp_path):
    metrics = train(tmp_path, study(tmp_path), *WORDS, "study.curves=true", name="state_auto")
    table = pd.read_csv(tmp_path / "electrodes.csv")
    assert list(table["n"]) == [1, 2, 3, 4, 5] and table["channels"][0] == "L2"
    assert table["channels"].str.contains("L2").all() and table["score"].min() > 0.9
    assert (table["score_low"] <= table["score"]).all() and "1 electrode(s) keep" in metrics[
        "verdict"
    ]
    alone = train(tmp_path / "L2", study(tmp_path), WORDS[0], "data.ear=[L2]", name="state_auto")
    assert table["score"][0] == pytest.approx(alone["methods"]["auto"]["score"])

    curves = pd.read_csv(tmp_path / "curves.csv").set_index(["curve", "seconds"])["score"]
    short = train(tmp_path / "s", study(tmp_path), WORDS[0], "data.length=1.25", name="state_auto")
    assert curves["window", 1.25] == pytest.approx(short["methods"]["auto"]["score"], abs=0.01)
    assert curves["window", 0.625] < curves["window", 5] == curves["calibration", 240]
    assert list(curves["calibration"].index) == [30, 60, 120, 240]


@pytest.mark.parametrize("card", [{}, {"reference": "average"}])
def test_a_noisy_reference_is_replaced(tmp_path, card):
    train(tmp_path, study(tmp_path, common=25, **card), *WORDS, name="state_auto")
    table = pd.read_csv(tmp_path / "electrodes.csv").set_index("n")
    assert "L2" in table["channels"][2] and table["reference"][2] != "as recorded"
    assert table["score"][2] > 0.9
    assert 1 not in table.index if card else table["score"][1] < 0.7


@pytest.mark.slow
def test_on_null_data_the_curve_stays_at_chance(tmp_path):
    metrics = train(tmp_path, study(tmp_path, effect=0), *WORDS, name="state_auto")
    table = pd.read_csv(tmp_path / "electrodes.csv")
    assert (table["score_low"] < 0.5).all() and table["score"].mean() < 0.58
    assert "No choice of electrodes is shown to be above chance" in metrics["verdict"]


def test_held_out_windows_do_not_change_the_choice(tmp_path):
    built = experiment(study(tmp_path, effect=0), *WORDS, name="state_auto")
    fold, references = built.folds("strict")[0], ["as recorded", "average"]
    before, table = _choices(built.data, [fold], references), built.data.windows.table
    for row in fold.test:
        built.data.windows.signals[row] *= torch.tensor(
            [1, 1, 1, 1, 1 + 9 * table["class_index"][row]]
        )[:, None]
    assert _choices(built.data, [fold], references) == before


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        "erp_auto data.scalp=[]",
        "speech_tracking data.ear=[L2,L7,R2]",
        "ssvep_ecr data.ear=[L2,L7,R2] split=holdout",
        "ssvep_calibrated data.ear=[L2,R2] study.regression=false split=holdout",
        "attention_esn split=holdout",
        "attention_fbcsp",
        "attention_fbnet model.epochs=1 model.members=1",
        "sleep_sequence study.starter=false",
        "workload_tracking split=holdout study.inflation=false model.classifiers=[lda]",
        "state_auto model=pipeline",
        "state_auto data.target=kss",
    ],
)
def test_every_trainable_study_answers(tmp_path, words):
    name, *more = words.split()
    if name not in ("sleep_sequence", "ssvep_calibrated", "state_auto"):
        more.append("data.simulation.subjects=1")
    metrics = train(tmp_path, "study.electrodes=true", "study.curves=true", *more, name=name)
    table, curves = (pd.read_csv(tmp_path / f"{own}.csv") for own in ("electrodes", "curves"))
    main = metrics["methods"][metrics["method"]]["score"]
    assert table["score"].notna().all() and len(table) > 1
    assert abs(table["score"].iloc[-1] - main) < 0.25
    assert curves.groupby("curve").size().min() > 1 and curves["curve"].nunique() == 2


def test_what_has_no_electrodes_to_choose_is_refused(tmp_path):
    with pytest.raises(EarnetError, match="one ear channel"):
        train(tmp_path, "study.electrodes=true", name="sleep_staging")
    with pytest.raises(EarnetError, match=r"Leave study\.curves out"):
        train(tmp_path, "study.curves=true", name="signal_check")


@pytest.mark.slow
def test_state_auto_has_a_scalp_row_that_changes_nothing_else(tmp_path):
    both = train(tmp_path / "a", name="state_auto")["methods"]
    ear = train(tmp_path / "b", "data.scalp=[]", name="state_auto")["methods"]
    assert both.pop("auto_scalp")["n"] == ear["auto"]["n"] and both == ear


def test_across_ears_knows_the_side_of_every_ten_ten_name():
    known = next(name for name in mne.channels.get_builtin_montages() if name.endswith("_1005"))
    sites = mne.channels.make_standard_montage(known).get_positions()["ch_pos"]
    names = [name for name in sites if name[-1] != "z" and name not in ("LPA", "RPA", "NAS")]
    montage = Montage.of(names, ["across_ears"], None)
    is_left = np.array([sites[name][0] < 0 for name in names])
    np.testing.assert_array_equal(montage.minus, is_left[:, None] != is_left)
