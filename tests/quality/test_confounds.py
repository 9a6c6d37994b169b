"""A result that time, contact, muscle or blinks would give just as well gets a caution."""

import json

import mne
import numpy as np
import pytest
import scipy.signal
from helpers import as_raw, experiment, train, write_study

import earnet
from earnet.evaluation.loop import evaluate

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
SFREQ, TRIAL, N_TRIALS = 256, 5, 12
LABELS = {"labels": {"rest": "rest", "task": "task"}, "scalp": []}


@pytest.fixture(scope="module")
def background(real_data):
    """Eight minutes of real near-ear signal in which the classes to come play no part."""
    paths = sorted(real_data.glob("muse-oddball/s1/*.edf"))[:4]
    parts = [1e6 * earnet.read_recording(path).get_data(["TP9", "TP10"]) for path in paths]
    notches = [scipy.signal.iirnotch(hertz, 10, SFREQ) for hertz in (50, 60)]
    x = np.hstack([part[:, : 120 * SFREQ] - part.mean(1, keepdims=True) for part in parts])
    for notch in notches:
        x = scipy.signal.filtfilt(*notch, x)
    return x.reshape(2, 8, N_TRIALS, TRIAL * SFREQ).swapaxes(0, 1)


def band_noise(rng, shape, low, high):
    sections = scipy.signal.butter(4, (low, high), "bandpass", fs=SFREQ, output="sos")
    x = scipy.signal.sosfilt(sections, rng.normal(size=shape))
    return x / x.std()


def study(folder, background, change, in_order=False):
    """`change` gets one trial's microvolts, whether it is the task, and its minute."""
    rng, runs = np.random.default_rng(0), {}
    for run, trials in enumerate(background):
        tasks = np.full(N_TRIALS, run >= 4) if in_order else (np.arange(N_TRIALS) + run) % 2 == 1
        parts = [
            change(rng, trials[:, k].copy(), task, run + k / N_TRIALS)
            for k, task in enumerate(tasks)
        ]
        marks = mne.Annotations(TRIAL * np.arange(N_TRIALS), TRIAL, np.where(tasks, "task", "rest"))
        raw = as_raw(np.hstack(parts), ["L1", "R1"], SFREQ)
        runs[f"s1_run{run + 1}"] = raw.set_annotations(marks)
    return f"data.path={write_study(folder, runs, **LABELS)}"


def kinds(source, *words):
    results = evaluate(
        experiment(source, "split=leave_run_out", *words, name="state_auto"), "strict"
    )
    return {own.kind for own in results.cautions()} - {"left_out"}, results


def alpha(rng, x, task, minute):
    return x + 6 * task * band_noise(rng, x.shape, 8, 12)


def muscle(rng, x, task, minute):
    return x + 8 * task * band_noise(rng, x.shape, 20, 110)


def blinks(rng, x, task, minute):
    seconds = np.arange(x.shape[1]) / SFREQ
    return x + task * 600 * sum(np.exp(-(((seconds - t) / 0.1) ** 2)) for t in rng.uniform(1, 4, 2))


def hum(rng, x, task, minute):
    return x + (5 + 60 * task) * np.sin(2 * np.pi * 50 * np.arange(x.shape[1]) / SFREQ)


def dead_electrode(rng, x, task, minute):
    return x * [[1], [rng.random() > (0.6 if task else 0.02)]]


def lost_windows(rng, x, task, minute):
    return x * (rng.random() > 0.5 * task)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (alpha, set()),
        (muscle, {"muscle"}),
        (blinks, {"eyes"}),
        (hum, {"quality"}),
        (dead_electrode, {"quality"}),
        (lost_windows, {"quality"}),
    ],
)
def test_each_confound_gets_its_own_caution(background, tmp_path, change, expected):
    found, results = kinds(study(tmp_path, background, change))
    assert found == expected
    if change in (alpha, muscle, blinks, dead_electrode):
        assert results.is_above_chance("auto") == (change is not dead_electrode)


def test_a_drifting_gain_with_rest_first_is_order_and_not_muscle(tmp_path):
    noise = np.random.default_rng(1).normal(0, 10, (8, 2, N_TRIALS, TRIAL * SFREQ))
    source = study(tmp_path / "study", noise, lambda _, x, __, minute: x * 0.98**minute, True)
    metrics = train(tmp_path / "run", source, "split=leave_run_out", name="state_auto")
    assert {own["kind"] for own in metrics["cautions"]} == {"order", "noise"}
    assert "Caution: Time alone gives the class" in metrics["verdict"]
    assert not metrics["above_chance"]
    assert metrics["methods"]["auto"]["left_out"] == 0  # training on noise stays possible
    assert (
        json.loads((tmp_path / "run/metrics.json").read_text())["cautions"] == metrics["cautions"]
    )


def test_a_task_that_comes_first_in_every_run_is_order():
    words = "split=leave_run_out", "data.simulation.effect=3"
    results = evaluate(experiment(*words, name="attention_esn"), "strict")
    (text,) = [own.text for own in results.cautions() if own.kind == "order"]
    assert "time in the recording" in text and "cannot be told apart" in text
    assert results.methods["esn"]["p_score"] < 0.05 and not results.is_above_chance("esn")


@pytest.mark.slow
def test_the_arithmetic_data_has_the_caution_and_the_pauses_do_not(real_data):
    words = "split=leave_subject_out", "data.subjects=[0,1,2,3]"
    assert "order" in kinds(f"data.path={real_data / 'arithmetic'}", *words)[0]
    words = "split=leave_session_out", "data.subjects=1"
    assert "order" not in kinds(f"data.path={real_data / 'mamem-ssvep/pauses.yaml'}", *words)[0]


@pytest.mark.parametrize(("swapped", "is_order"), [(False, True), (True, False)])
def test_dated_files_show_whether_the_order_was_counterbalanced(tmp_path, swapped, is_order):
    rng = np.random.default_rng(0)
    for subject in range(6):
        for place, label in enumerate(["task", "rest"][:: 1 if swapped and subject % 2 else -1]):
            raw = as_raw(rng.normal(0, 9, (2, 128 * 20)), ["L1", "R1"], 128)
            raw.set_meas_date(1.7e9 + 86_400 * subject + 600 * place)
            raw.save(tmp_path / f"s{subject}_{label}_eeg.fif", verbose="error")
    card = {"files": "s{subject}_{label}_eeg.fif", "ear": ["L1", "R1"], **LABELS}
    (tmp_path / "dataset.yaml").write_text(json.dumps(card))
    assert ("order" in kinds(f"data.path={tmp_path}", "split=leave_subject_out")[0]) == is_order
