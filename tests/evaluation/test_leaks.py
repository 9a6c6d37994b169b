"""Null data with the structure that fools evaluations, and scores beside those of `predict`."""

import sys

import mne
import numpy as np
import pandas as pd
import pytest
import scipy.signal
from helpers import EAR, SCALP, as_raw, changed, experiment, sine_recording, train, write_study

import earnet
from earnet.data.splits import SPLITS
from earnet.evaluation.loop import evaluate
from earnet.report.verdict import verdict

SFREQ = 128
LEAN = {
    "ssvep_ecr": ["model.tau=1", "model.width=1e4", "model.ridge=0.01", "study.windows=[9]"],
    "ssvep_calibrated": ["study.regression=false", "study.calibration=[]", "model.lengths=[9]"],
    "attention_esn": [
        *("model.leak=0.3", "model.radius=0.5", "model.units=10", "model.ridge=1"),
        *("study.baselines=[lda]", "study.smoothings=[1]", "data.scalp=[]", "data.length=1"),
    ],
    "attention_fbcsp": [
        *("model.k=4", "model.pairs=1", "model.relative=false", "data.scalp=[]"),
        *("study.baselines=[lda]", "study.few_shots=[]"),
    ],
    "workload_tracking": ["model.classifiers=[lda]", "data.trim=0", "data.lead=0", "data.length=2"],
    "state_auto": [],
    "sleep_staging": ["data.epoch=4", "model.method=lda"],
    "sleep_sequence": ["data.epoch=4", "model.units=8", "model.c=0.1"],
}
LEAN["attention_fbnet"] = [*LEAN["attention_fbcsp"], "model.epochs=1", "model.members=1"]


def null_run(rng, labels, seconds):
    """Each label is a block of four trials, with a spectrum and loudness that no other has."""
    blocks = []
    for _ in labels:
        pole = rng.uniform(0.5, 0.95) * np.exp(2j * np.pi * rng.uniform(5, 45) / SFREQ)
        noise = rng.standard_normal((3, 4 * seconds * SFREQ)) * rng.uniform(3, 12, (3, 1))
        blocks.append(scipy.signal.lfilter([1], np.poly([pole, pole.conj()]).real, noise))
    notes = mne.Annotations(seconds * np.arange(4 * len(labels)), seconds, np.repeat(labels, 4))
    return as_raw(np.hstack(blocks), EAR + SCALP, SFREQ).set_annotations(notes)


def null_study(folder, name, seed=0, places=(2, 2, 2), blocks=6):
    """The classes alternate from a random start, and the signal knows nothing of them."""
    rng, is_sleep = np.random.default_rng(seed), name.startswith("sleep")
    classes = ["N2", "W"] if is_sleep else ["10", "12"]
    runs = {
        f"s{s}_ses{d}_run{r}": null_run(
            rng, np.resize(rng.permutation(classes), blocks), 4 if is_sleep else 2
        )
        for s, d, r in np.ndindex(places)
    }
    files = "s{subject}_ses{session}_run{run}_eeg.fif"
    labels = {} if is_sleep else {name: name for name in classes}
    return f"data.path={write_study(folder, runs, files=files, labels=labels)}"


@pytest.mark.slow
@pytest.mark.parametrize("name", LEAN)
def test_null_blocks_score_chance_under_every_split(name, tmp_path):
    """Each split alone is too small to pin chance to 3 points, so it must only claim no skill."""
    leads = []
    splits = [split for split in SPLITS if split != "leave_dataset_out"]  # this is one data set
    for seed, split in enumerate(splits):
        source = null_study(tmp_path / split, name, seed, blocks=8)
        built = experiment(source, *LEAN[name], f"split={split}", "split.folds=4", name=name)
        found = evaluate(built, "strict").methods
        leads += [scores["accuracy"] - scores["chance"] for scores in found.values()]
        level = 0.05 / (len(found) * len(splits))  # Bonferroni's, over an experiment's scores
        assert min(scores["p_chance"] for scores in found.values()) > level, split
    print(name, np.mean(leads))
    assert abs(np.mean(leads)) < 0.03


@pytest.mark.parametrize("name", [name for name in LEAN if name != "ssvep_ecr"])
def test_no_fold_divides_a_run_of_one_label(name, tmp_path):
    source = null_study(tmp_path, name, places=(1, 1, 1))
    built = experiment(source, *LEAN[name], "split=trial_kfold", "split.folds=3", name=name)
    table = built.data.windows.table
    runs = table["label"].ne(table["label"].shift()).cumsum()
    assert all(not set(runs[f.train]) & set(runs[f.test]) for f in built.folds("strict"))


def test_chance_is_each_subjects_own_where_each_has_a_decoder(tmp_path):
    rng, runs = np.random.default_rng(0), {}
    for subject, run in np.ndindex(4, 2):
        labels = rng.permutation(["ab"[subject % 2]] * 8 + ["ba"[subject % 2]] * 2)
        raw = as_raw(10 * rng.standard_normal((3, 20 * SFREQ)), EAR + SCALP, SFREQ)
        runs[f"s{subject}_run{run}"] = raw.set_annotations(
            mne.Annotations(2 * np.arange(10), 2, labels)
        )
    source = f"data.path={write_study(tmp_path, runs, labels={'a': 'a', 'b': 'b'})}"
    built = experiment(
        source, *LEAN["attention_fbcsp"], "split=leave_run_out", name="attention_fbcsp"
    )
    results = evaluate(built, "strict")
    assert {scores["chance"] for scores in results.methods.values()} == {0.8}
    assert results.methods["fbcsp"]["accuracy"] > 0.65
    assert "is not shown to be above chance" in verdict(results).splitlines()[0]


@pytest.mark.parametrize(
    ("name", "memory"),
    [
        ("attention_esn", ["model.smoothing=3"]),
        ("workload_tracking", ["model.smoothing=true"]),
        ("sleep_sequence", []),
    ],
)
def test_k_fold_scores_the_sequence_that_predict_sees(name, memory, tmp_path):
    source = null_study(tmp_path, name, places=(1, 1, 1))
    built = experiment(
        source, *LEAN[name], *memory, "split=trial_kfold", "split.folds=3", name=name
    )
    fold = built.folds("strict")[1]
    scored = evaluate(built, "strict", folds=[fold]).predictions().query("method == @built.method")
    table = built.fit(fold, "strict").predict(built.data.dataset.recordings[0].load())
    both = scored.merge(table, on="onset_s")
    assert len(both) == len(fold.test) and list(both["predicted"]) == list(both["label_y"])


def test_windows_without_a_decision_are_counted(tmp_path):
    runs = {f"s1_run{run}": sine_recording(run, n_trials=10) for run in (1, 2)}
    runs["s1_run1"][:, : 6 * SFREQ] = np.nan  # two trials of twenty
    source = f"data.path={write_study(tmp_path, runs)}"
    for split in ("leave_run_out", "holdout"):
        results = evaluate(experiment(source, "model.method=ear", f"split={split}"), "strict")
        assert results.methods["ear"]["left_out"] == pytest.approx(0.1)
    assert "10% of the windows got no decision" in verdict(results)


def test_where_plain_cca_wins_the_verdict_says_so(tmp_path):
    runs = {f"s1_run{run}": sine_recording(run, n_trials=12, noise=8) for run in (1, 2)}
    for seed, raw in enumerate(runs.values()):  # the scalp holds no response to estimate
        raw[1, :] = raw.get_data([0])[0] - 1e-4 * np.random.default_rng(seed).standard_normal(
            raw.n_times
        )
        raw[2, :] = raw.get_data([0])[0] - raw.get_data([1])[0]
    source = f"data.path={write_study(tmp_path, runs)}"
    built = experiment(source, *LEAN["ssvep_ecr"], "split=leave_run_out", "model.method=ecr")
    text = verdict(results := evaluate(built, "strict"))
    assert results.methods["auto"]["score"] >= results.methods["ear"]["score"]
    assert "worse than the baseline" in text.splitlines()[0] and "ssvep_calibrated" in text


def test_a_used_folder_gives_a_fresh_ones_results_after_a_channel_changes_its_role(tmp_path):
    runs = {f"s1_run{run}": sine_recording(run, noise=70) for run in (1, 2)}
    words = f"data.path={tmp_path / 'study'}", "model.method=ear", "split=leave_run_out"
    write_study(tmp_path / "study", runs, ear=["L1"], scalp=["R1", "Oz"])
    before = train(tmp_path / "used", *words)
    write_study(tmp_path / "study", runs, ear=["L1", "R1"], scalp=["Oz"])
    assert train(tmp_path / "used", *words) == train(tmp_path / "fresh", *words) != before


NETWORK = """
import torch
from my_constants import SIGN
class Net(torch.nn.Linear):
    def __init__(self):
        super().__init__(1, 1)
    def forward(self, x):
        return 0 * self.bias + SIGN * torch.tensor([%s]).expand(len(x), 2)
"""


def test_a_used_folder_notices_an_edit_of_the_users_network(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    name, answers = "attention_fbnet", []
    words = null_study(tmp_path / "study", name, places=(1, 1, 2)), "model.network=my_network.Net"
    for logits, sign in (("1.0, 0", 1), ("0, 1.0", 1), ("0, 1.0", -1)):
        (tmp_path / "my_network.py").write_text(NETWORK % logits)
        (tmp_path / "my_constants.py").write_text(f"SIGN = {sign}")
        for module in ("my_network", "my_constants"):
            sys.modules.pop(module, None)
        train(tmp_path / "used", *words, *LEAN[name], name=name)
        table = pd.read_csv(tmp_path / "used/predictions.csv").query("method == 'fbnet'")
        answers += set(table["predicted"])
    assert answers == [10, 12, 10]


CONVERSIONS = {
    "rounded": lambda raw: changed(raw, lambda x: np.round(x, 1)),
    "scaled": lambda raw: changed(raw, lambda x: 3 * x + 500),
    "resampled": lambda raw: raw.copy().resample(200, verbose="error"),
    "filtered": lambda raw: raw.copy().filter(1, 40, verbose="error"),
    "referenced": lambda raw: changed(raw, lambda x: x - x.mean(0)),
}


@pytest.mark.parametrize("conversion", CONVERSIONS)
def test_a_converted_copy_of_a_part_of_a_real_recording_is_refused(real_data, conversion, tmp_path):
    raw = earnet.read_recording(real_data / "mamem-ssvep/s01/ses1_run1.edf")
    raw = as_raw(1e6 * raw.get_data(["T7", "T8"]), EAR, 128)
    raw.annotations.append(4.0 * np.arange(25), 2.0, np.resize(["1", "2", "3"], 25))
    runs = {"s1_run1": raw, "s2_run1": CONVERSIONS[conversion](raw).crop(20.3, 45)}
    with pytest.raises(earnet.EarnetError, match=r"s2_run1.* holds the same signal as s1_run1"):
        experiment(f"data.path={write_study(tmp_path, runs, scalp=[])}", "model.method=ear")


@pytest.mark.parametrize("name", ["s1_run2", "s2_run1"])
@pytest.mark.parametrize("start", [0, 9.3])
@pytest.mark.parametrize("is_averaged", [False, True])
def test_a_copy_of_a_recording_is_refused(tmp_path, name, start, is_averaged):
    raw, other = (sine_recording(seed).pick(EAR) for seed in (0, 1))
    if is_averaged:
        raw, other = (changed(each, lambda x: x - x.mean(0)) for each in (raw, other))
    copied = write_study(tmp_path / "a", {"s1_run1": raw, name: raw.copy().crop(start)}, scalp=[])
    with pytest.raises(earnet.EarnetError, match=f"{name}.* holds the same signal as s1_run1"):
        experiment(f"data.path={copied}", "model.method=ear")
    distinct = write_study(tmp_path / "b", {"s1_run1": raw, name: other}, scalp=[])
    built = experiment(f"data.path={distinct}", "model.method=ear")
    assert built.data.windows.table["recording"].nunique() == 2
