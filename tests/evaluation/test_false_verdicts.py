"""Designs in which a decoder scores well without reading the brain, or seems to."""

import shutil
from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest
import scipy.signal
from helpers import as_raw, experiment, sample, train

import earnet
from earnet.commands.from_python import _with_data
from earnet.commands.job import build_experiment
from earnet.evaluation.averages import Trials
from earnet.evaluation.loop import evaluate
from scripts.null_designs.design import Design, draw
from scripts.null_designs.recordings import EAR, SFREQ, recordings
from scripts.null_studies import STUDIES, outcome

pytestmark = pytest.mark.filterwarnings("ignore::earnet.EarnetWarning")
EVOKED = {"data.window": [-0.1, 0.8]}


def built(name, data, settings):
    study = build_experiment(_with_data(name, data, settings))
    study.read_data()
    return study


def judged(name, data, settings):
    study = built(name, data, settings)
    return evaluate(study, "strict", only=[study.leader, study.baseline])


def of_design(design, effect=0.0):
    name, settings = STUDIES[design.task]
    return judged(name, recordings(design, effect), settings | {"split": design.split})


def noise(rng, seconds):
    """It falls with frequency, and has an alpha peak."""
    white = rng.standard_normal((2, 4, round(seconds * SFREQ)))
    alpha = scipy.signal.lfilter(*scipy.signal.iirpeak(10, 5, SFREQ), white[1])
    return 4 * scipy.signal.lfilter([1], [1, -0.9], white[0]) + 25 * alpha


def marked(x, onsets, is_target):
    texts = np.where(is_target, "target", "standard")
    return as_raw(x, EAR, SFREQ).set_annotations(mne.Annotations(onsets, 0, texts))


@pytest.mark.slow
def test_few_null_studies_are_above_chance_and_real_effects_are_found():
    """docs/evaluation.md has the rates for the whole thousand."""
    nulls = pd.DataFrame([outcome(draw(seed)) for seed in sample(range(1000), every=9)])
    assert nulls["above_chance"].mean() <= 0.05
    fair = [d for d in map(draw, range(34)) if d.kind in ("plain", "sites", "runs", "pattern")]
    assert np.mean([outcome(design, effect=2)["above_chance"] for design in fair]) >= 0.8


@pytest.mark.parametrize("task", ["classes", "detection"])
def test_two_sites_with_other_shares_and_spectra_score_chance(task):
    results = of_design(Design(0, task, "sites", "leave_subject_out", 12, 1, 1))
    ours = results.methods["auto"]
    assert ours["score"] == pytest.approx(0.5, abs=0.06) and not results.is_above_chance("auto")
    assert ours["accuracy"] > 0.7 or task == "detection"


@pytest.mark.parametrize(("effect", "is_above"), [(0, False), (3, True)])
def test_where_each_person_has_one_class_people_are_the_trials(effect, is_above, tmp_path):
    data = recordings(Design(0, "classes", "people", "leave_subject_out", 12, 1, 1), effect)
    run = earnet.run("state_auto", data, {"publish": False}, tmp_path)
    ours = run.metrics["methods"]["auto"]
    assert run.metrics["above_chance"] == is_above and "people are the trials" in run.verdict
    assert ours["score_high"] - ours["score_low"] > 0.25  # as for 12 trials, and not 120


@pytest.mark.slow
def test_noise_with_markers_in_a_regular_pattern_seldom_shows_skill():
    steps, passed = np.arange(300), []
    patterns = {0.176: steps % 2 == 0, 0.168: steps % 5 == 0, 0.3: steps % 20 < 10}
    for wait, is_target in patterns.items():
        for seed in range(20):
            rng = np.random.default_rng(seed)
            runs = [marked(noise(rng, 300 * wait + 4), 2 + wait * steps, is_target) for _ in "abc"]
            passed.append(judged("erp_auto", runs, EVOKED).is_above_chance("auto"))
    assert np.mean(passed) <= 0.05


@pytest.mark.parametrize(
    ("task", "kind", "words"),
    [
        ("detection", "timing", "timing"),
        ("detection", "artefact", "a stimulus artefact"),
        ("tracking", "artefact", "a stimulus artefact"),
    ],
)
def test_a_fault_that_does_as_well_as_the_decoder_denies_the_verdict(task, kind, words, tmp_path):
    name, settings = STUDIES[task]
    design = Design(1, task, kind, "leave_run_out", 1, 1, 3)
    run = earnet.run(name, recordings(design, 0), settings | {"publish": False}, tmp_path)
    assert run.metrics["methods"]["auto"]["p_score"] < 0.001 and not run.metrics["above_chance"]
    assert kind in [caution["kind"] for caution in run.metrics["cautions"]]
    assert "cannot be told apart from" in run.verdict and words in run.verdict.splitlines()[0]
    assert not run.decoders["1"].spec.verdict["above_chance"]
    assert of_design(replace(design, kind="plain"), effect=3).is_above_chance("auto")


def test_an_effect_that_turns_with_the_classes_is_no_drift():
    design = Design(10013, "detection", "order", "leave_session_out", 1, 3, 1)
    assert of_design(design, effect=1).is_above_chance("auto")


def test_a_story_that_is_given_again_with_fresh_noise_is_a_repeat():
    results = of_design(Design(0, "tracking", "copies", "leave_run_out", 1, 1, 8))
    assert results.experiment.data.windows.table["passage"].nunique() == 5
    assert not results.is_above_chance("auto")


def test_the_cluster_test_is_not_fooled_by_settling():
    passed = []
    for seed in range(10):
        rng, runs = np.random.default_rng(seed), []
        for _ in range(2):
            x = noise(rng, 154) + 3000 * np.exp(-np.arange(154 * SFREQ) / (40 * SFREQ))
            is_target = rng.random(150) < np.linspace(0.05, 0.6, 150)
            runs.append(marked(x, 2 + np.arange(150), is_target))
        data = built("erp_auto", runs, EVOKED).data
        clusters = Trials.of(data.windows.signals, data.windows.table, data.spec).clusters(4, 0)
        passed.append(bool(clusters) and clusters[0].p < 0.05)
    assert sum(passed) <= 1


def test_a_label_that_never_occurs_is_named_and_leaves_the_metric():
    data = recordings(Design(0, "detection", "plain", "leave_run_out", 1, 1, 2), 3)
    labels = {"a": "standard", "x": "novel", "b": "target"}
    results = judged("erp_auto", data, EVOKED | {"data.labels": labels})
    assert results.metric.name == "auc" and results.is_above_chance("auto")
    assert any(c.kind == "labels" and "novel" in c.text for c in results.cautions())


@pytest.mark.parametrize("name", ["attention_fbcsp", "attention_esn", "workload_tracking"])
def test_neither_a_method_nor_its_baseline_leans_to_the_commoner_class(name):
    rng, runs = np.random.default_rng(0), []
    for _ in range(3):
        labels = np.where(rng.random(60) < 0.2, "task", "rest")
        rhythm = np.sin(2 * np.pi * 20 * np.arange(240 * SFREQ) / SFREQ)
        x = noise(rng, 240) + 0.9 * rhythm * np.repeat(labels == "task", 4 * SFREQ)
        notes = mne.Annotations(4 * np.arange(60), 4, labels)
        runs.append(as_raw(x, EAR, SFREQ).set_annotations(notes))
    settings = {"split": "leave_run_out", "size": "tiny", "data.length": 4}
    settings |= {"data.trim": 0, "data.lead": 0} if name == "workload_tracking" else {}
    results = judged(name, runs, settings)
    assert results.metric.name == "balanced_accuracy"
    # A mean over past windows leans by itself, and is tuned by balanced accuracy.
    for method in {results.method, results.baseline} - {"lda_memory"}:
        assert (results.of(method)["predicted"] == "task").mean() > 0.15, method


@pytest.mark.slow
def test_a_folds_prior_does_not_enter_the_score(real_data):
    runs = [earnet.read_recording(real_data / f"muse-p300/s1/ses1_run{n}.edf") for n in (1, 2)]
    texts = pd.Series(runs[1].annotations.description)
    is_standard = texts == texts.mode()[0]
    runs[1].annotations.delete(np.flatnonzero(is_standard & (is_standard.cumsum() % 5 > 0)))
    settings = EVOKED | {"data.ear": ["TP9", "TP10"], "model.priors": "training"}
    results = judged("erp_auto", runs, settings)
    assert results.methods["auto"]["score"] > 0.66 and results.is_above_chance("auto")


@pytest.mark.slow
def test_copies_of_real_subjects_are_refused(real_data, tmp_path):
    study = shutil.copytree(real_data / "arithmetic", tmp_path / "a", copy_function=shutil.copyfile)
    study.chmod(0o700)
    for path in study.glob("s00*.edf"):
        shutil.copyfile(path, path.with_name(path.name.replace("s00", "s90")))
    with pytest.raises(earnet.EarnetError, match="holds the same signal"):
        experiment(f"data.path={study}", name="state_auto")


@pytest.mark.slow
def test_no_method_tracks_speech_at_lags_before_the_sound(real_data):
    words = f"data.path={real_data / 'speech'}", "data.subjects=[1,2,3]", "model.lags=[-1,-0.7]"
    methods = evaluate(experiment(*words, name="speech_tracking"), "strict").methods
    assert max(abs(figures["score"]) for figures in methods.values()) < 0.025


@pytest.mark.parametrize("word", ["model.sfreq=20000", "model.units=10000", "split.folds=10000"])
def test_a_speech_model_that_is_too_large_is_refused_by_name(word, tmp_path):
    with pytest.raises(earnet.EarnetError, match=word.partition("=")[0]):
        train(tmp_path, word, name="speech_tracking")


def test_a_network_that_never_improves_gets_a_caution():
    words = "data.simulation.effect=0", "model.learning_rate=3", "model.epochs=2", "split=holdout"
    results = evaluate(experiment(*words, name="attention_fbnet"), "strict")
    assert "untrained" in [caution.kind for caution in results.cautions()]


@pytest.mark.slow
def test_the_ssvep_headline_for_a_new_person_is_what_predict_gives(real_data):
    words = f"data.path={real_data / 'mamem-ssvep'}", "data.subjects=[1,2,4]"
    study = experiment(*words, "split=leave_subject_out", name="ssvep_calibrated")
    fold = study.folds("strict")[-1]
    reported = evaluate(study, "strict", folds=[fold], only=["auto", "ear"]).of("auto")
    decoder = study.fit(replace(fold, test=fold.test[:0]), "strict")
    tested = [r for r in study.data.dataset.recordings if r.subject == "04"]
    labels = pd.concat(decoder.predict(recording.load()) for recording in tested)["label"]
    assert labels[labels != ""].tolist() == reported["predicted"].tolist()


@pytest.mark.slow
def test_advice_on_bands_and_electrodes_agrees_with_the_run(real_data, tmp_path):
    words = f"data.path={real_data / 'stress'}", "data.subjects=[1,2,3,4,5,6,7,8]"
    words += "data.band=[4,45]", "study.electrodes=true", "split=leave_subject_out"
    text = train(tmp_path, *words, name="state_auto")["verdict"]
    assert "data.band=[1," not in text
    assert "Bonferroni" in text or "electrode(s) keep" in text


def as_epochs(x, labels):
    events = np.c_[np.arange(len(labels)), 0 * labels, labels]
    info = mne.create_info(EAR, SFREQ, "eeg")
    return mne.EpochsArray(1e-6 * x, info, events, event_id={"a": 0, "b": 1}, verbose="error")


def test_short_epochs_in_another_order_are_copies():
    rng = np.random.default_rng(0)
    epochs = as_epochs(rng.normal(0, 10, (60, 4, 90)), np.arange(60) % 2)
    with pytest.raises(earnet.EarnetError, match="holds the same signal"):
        built("erp_auto", [epochs, epochs[rng.permutation(60)]], {})


def test_epochs_that_may_have_been_sorted_by_class_get_only_a_caution():
    rng, labels = np.random.default_rng(0), np.arange(60) // 30
    wave = 6 * labels[:, None, None] * np.hanning(90)
    runs = [as_epochs(rng.normal(0, 10, (60, 4, 90)) + wave, labels) for _ in range(3)]
    results = judged("erp_auto", runs, {})
    assert results.is_above_chance("auto") and "order" in [c.kind for c in results.confounds]


def test_a_louder_class_is_not_taken_for_a_change_of_gain():
    rng, labels = np.random.default_rng(0), np.arange(80) % 2
    x = np.stack([noise(rng, 2) for _ in range(100)])
    classifier = earnet.Classifier("state_auto", sfreq=SFREQ)
    classifier.fit(x[:80] * (1 + labels)[:, None, None], labels)
    assert classifier.predict(2.4 * x[80:]).all()
