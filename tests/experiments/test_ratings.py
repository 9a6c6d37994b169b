import logging

import mne
import numpy as np
import pandas as pd
import pytest
import scipy.signal
from helpers import as_raw, experiment, train, write_study
from sklearn.base import clone
from sklearn.model_selection import cross_val_predict

import earnet
from earnet.support.errors import EarnetError
from earnet.tasks import Correlation
from earnet.tasks.evidence import against_chance

SFREQ, SECONDS = 125.0, 4


def alpha(sizes, seed):
    rng, times = np.random.default_rng(seed), np.arange(round(SECONDS * SFREQ)) / SFREQ
    noise = rng.standard_normal((len(sizes), 2, len(times)))
    waves = np.asarray(sizes)[:, None, None] * np.sin(2 * np.pi * 10 * times)
    return scipy.signal.lfilter([2], [1, -0.8], noise) + waves


def study(folder, ratings, sizes=None, **card):
    """`ratings` and the `sizes` of alpha are by recording."""
    raws = {
        name: as_raw(np.hstack(list(alpha(own, seed))), ["L1", "R1"], SFREQ)
        for seed, (name, own) in enumerate((sizes or ratings).items())
    }
    entries = {"labels": {}, "scalp": [], "events": "s{subject}_run{run}.tsv", "target": "KSS"}
    write_study(folder, raws, **entries | card)
    for name, own in ratings.items():
        rows = {"onset": SECONDS * np.arange(len(own)), "duration": SECONDS, "KSS": own}
        pd.DataFrame(rows).to_csv(folder / f"{name}.tsv", sep="\t", index=False, na_rep="n/a")
    return f"data.path={folder}"


def drawn(subjects=(1,), count=30):
    rng = np.random.default_rng(0)
    return {f"s{s}_run{r}": rng.integers(1, 11, count) / 2 for s in subjects for r in (1, 2)}


@pytest.mark.parametrize("model", ["state", "pipeline"])
def test_a_target_is_regressed_and_its_checkpoint_estimates_it(tmp_path, model):
    sizes = drawn()
    ratings = sizes | {"s1_run2": np.r_[np.nan, sizes["s1_run2"][1:]]}
    words = study(tmp_path / "d", ratings, sizes), "split=leave_run_out", f"model={model}"
    metrics = train(tmp_path, *words, name="state_auto")
    ours = metrics["methods"][metrics["method"]]
    assert (metrics["metric"], metrics["baseline"], ours["n"]) == ("correlation", "power", 59)
    assert metrics["above_chance"] and min(ours["score"], ours["detrended_correlation"]) > 0.8
    found = earnet.load(tmp_path / "checkpoints/1.ckpt").predict(tmp_path / "d/s1_run1_eeg.fif")
    assert np.abs(found["estimate"] - sizes["s1_run1"]).mean() < 0.6


def test_a_drift_that_follows_a_rising_target_is_no_skill(tmp_path):
    rng, ramp = np.random.default_rng(0), np.linspace(1, 5, 40)
    ratings = {f"s{s}_run1": ramp + rng.normal(0, 0.3, 40) for s in range(1, 5)}
    path = study(tmp_path / "d", ratings, dict.fromkeys(ratings, ramp))
    metrics = train(tmp_path, path, name="state_auto")
    ours = metrics["methods"]["auto"]
    assert ours["score"] > 0.8 and abs(ours["detrended_correlation"]) < 0.25
    assert not metrics["above_chance"] and "order" in [own["kind"] for own in metrics["cautions"]]


def test_unrelated_random_walks_pass_for_skill_no_more_than_they_should():
    rng, count, passed = np.random.default_rng(0), 120, 0
    places = {key: np.arange(count) for key in ("window", "trial", "block", "onset_s")}
    places |= dict.fromkeys(["subject", "session", "recording", "stratum", "known", "alike"], 1)
    for _ in range(100):
        label, predicted = rng.standard_normal((2, count)).cumsum(1)
        rows = pd.DataFrame(places | {"label": label, "predicted": predicted})
        passed += against_chance(Correlation(), rows)["p_score"] < 0.05
    assert passed <= 5


def test_labels_choose_among_the_rows_and_a_bids_sidecar_needs_no_pattern(tmp_path):
    study(tmp_path, drawn(), events=None, labels={"go": "go"})
    for path in tmp_path.glob("*.tsv"):
        rows = pd.read_csv(path, sep="\t").assign(trial_type=["go", "stop"] * 15)
        rows.to_csv(path.with_name(f"{path.stem}_events.tsv"), sep="\t", index=False)
    table = experiment(f"data.path={tmp_path}", name="state_auto").data.windows.table
    assert list(table["target_value"]) == [*np.concatenate([*drawn().values()])[::2]]


@pytest.mark.parametrize(
    ("word", "name", "message"),
    [
        ("data.target=KS", "state_auto", "Did you mean 'KSS'"),
        ("data.events=null", "erp_auto", "this study needs classes"),
        ("data.events=null", "state_auto", "line 3: KSS is 'high'"),
    ],
)
def test_a_wrong_target_is_refused(tmp_path, word, name, message):
    path = study(tmp_path, {"s1_run1": [1, "high", 3]}, {"s1_run1": [1, 2, 3]})
    with pytest.raises(EarnetError, match=message):
        experiment(path, word, name=name)


def test_many_numbers_as_classes_get_a_warning(tmp_path, caplog):
    write_study(tmp_path, labels={k: k for k in range(1, 11)})
    with caplog.at_level(logging.WARNING):
        experiment(f"data.path={tmp_path}", name="state_auto")
    assert "give target: COLUMN" in caplog.text


def test_the_regressor_serves_scikit_learn_and_epochs_may_hold_the_target():
    y = drawn(count=45)["s1_run1"]
    x, regressor = alpha(y, 0), clone(earnet.Regressor(sfreq=SFREQ))
    assert np.corrcoef(cross_val_predict(regressor, x, y, cv=3), y)[0, 1] > 0.8
    with pytest.raises(EarnetError, match="one finite number for each"):
        regressor.fit(x, y.astype(str))
    info = mne.create_info(["L1", "R1"], SFREQ, "eeg")
    epochs = mne.EpochsArray(1e-6 * x, info, metadata=pd.DataFrame({"rt": y}), verbose="error")
    assert regressor.fit(epochs, y).score(epochs, y) > 0.7
    run = earnet.run("state_auto", epochs, {"data.target": "rt", "split": "trial_kfold"})
    assert run.metrics["above_chance"] and set(run.predictions["label"]) == set(y)
