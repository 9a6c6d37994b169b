import mne
import numpy as np
import pandas as pd
import pytest
import torch
from helpers import (
    EAR,
    SCALP,
    as_raw,
    assert_streams_as_it_predicts,
    experiment,
    fit_on_all,
    train,
    unfitted,
    write_study,
)

import earnet
from earnet import EarnetError
from earnet.evaluation.loop import evaluate
from earnet.models.classical.memory import _fading_mean

RHYTHMS = {"a": 6, "b": 10, "c": 20}
QUICK = ["study.baselines=[lda]", "study.smoothings=[1,4]"]


def attention(*overrides):
    return experiment(*QUICK, *overrides, name="attention_esn")


def blocks(seed, order="abcabc", rhythms=RHYTHMS, amplitude=10, offset=0):
    """Blocks of 5 s, each with its class's rhythm."""
    rng, seconds = np.random.default_rng(seed), np.arange(640 * len(order)) / 128
    hertz = np.repeat([rhythms[label] for label in order], 640)
    microvolts = 4 * rng.standard_normal((3, len(seconds)))
    microvolts += amplitude * np.sin(2 * np.pi * hertz * seconds)
    if offset:  # each block gets an offset and a loudness of its own
        levels = rng.standard_normal((2, 3, len(order))).repeat(640, axis=-1)
        microvolts = microvolts * np.exp(levels[0]) + offset * levels[1]
    notes = mne.Annotations(5 * np.arange(len(order)), 5, list(order))
    return as_raw(microvolts, EAR + SCALP, 128).set_annotations(notes)


def study(folder, recordings=None, labels="abc"):
    recordings = recordings or {f"s1_run{run}": blocks(run) for run in (1, 2, 3)}
    return f"data.path={write_study(folder, recordings, labels={k: k for k in labels})}"


def test_a_three_class_run_fills_its_folder(tmp_path):
    metrics = train(tmp_path, study(tmp_path / "study"), "protocol=paper", name="attention_esn")
    rivals = "lda_memory lda tree forest naive_bayes knn linear_svm gaussian_svm"
    assert list(metrics["methods"]) == ["esn", *rivals.split(), "esn_scalp", "lda_scalp"]
    for scores in (*metrics["methods"].values(), *metrics["strict"].values()):
        assert scores["n"] == 180
        assert scores["accuracy"] > 0.75
    assert set(pd.read_csv(tmp_path / "results.csv")["smoothing"]) == set(range(1, 13))
    assert (tmp_path / "report.html").read_text().count('src="data:image/png') == 7
    table = earnet.load(tmp_path / "checkpoints/1.ckpt").predict(blocks(9))
    assert (table["label"] == list(np.repeat(list("abcabc"), 10))).mean() > 0.85


@pytest.mark.parametrize("method", ["forest", "gaussian_svm"])
def test_a_baseline_can_be_the_checkpoint_and_can_smooth(tmp_path, method):
    source = study(tmp_path)
    tables = []
    for count in (1, 3):
        built = attention(source, f"model.method={method}", f"model.smoothing={count}")
        fit_on_all(built).save(tmp_path / "d.ckpt")
        tables.append(earnet.load(tmp_path / "d.ckpt").predict(blocks(9)).filter(like="score_"))
    np.testing.assert_allclose(tables[0].rolling(3, min_periods=1).mean(), tables[1], atol=1e-9)
    with pytest.raises(EarnetError, match=r"model\.method=esn"):
        earnet.load(tmp_path / "d.ckpt").update(blocks(9))


def test_update_adapts_a_loaded_decoder_and_can_be_saved(tmp_path):
    swapped = RHYTHMS | {"a": 10, "b": 6}
    fit_on_all(attention(study(tmp_path), "model.ridge=1")).save(tmp_path / "d.ckpt")
    decoder, new = earnet.load(tmp_path / "d.ckpt"), blocks(8, "ab", swapped)

    def accuracy(model):
        return (model.predict(new)["label"] == list("a" * 10 + "b" * 10)).mean()

    assert accuracy(decoder) < 0.2
    decoder.update(blocks(7, "ababab", swapped), forget=1).save(tmp_path / "d.ckpt")
    assert accuracy(earnet.load(tmp_path / "d.ckpt")) > 0.8

    unmarked = blocks(6, "cc").set_annotations(None)
    with pytest.raises(EarnetError, match="Pass label"):
        decoder.update(unmarked)
    assert (decoder.update(unmarked, "c").predict(blocks(5, "c"))["label"] == "c").mean() > 0.8


def test_random_labels_on_distinctive_blocks_fool_the_papers_kfold_and_not_the_strict(tmp_path):
    recordings = {f"s1_run{run}": blocks(run, "ab" * 6, amplitude=0, offset=30) for run in range(6)}
    built = attention(study(tmp_path, recordings, "ab"), "split=pooled_kfold", "split.folds=4")
    strict, paper = (evaluate(built, protocol).methods["esn"] for protocol in ("strict", "paper"))
    assert strict["accuracy_low"] < 0.5 < strict["accuracy_high"]
    assert paper["accuracy"] > strict["accuracy"] + 0.05


@pytest.mark.parametrize("split", ["holdout", "leave_subject_out"])
def test_the_papers_protocol_takes_the_best_training_accuracy(split):
    words = "model.units=20", "model.seeds=1", "model.ridge=30", "data.simulation.runs=2"
    built = attention(f"split={split}", *words)  # with no ridge, every cell would fit perfectly
    results = evaluate(built, "paper")
    cells = results.details["searched"]["accuracy"].to_numpy().reshape(2, 4)  # folds, grid
    best, found = cells.max(1).mean(), results.methods["esn"]
    assert best > cells.mean() + 0.002 and best > found["accuracy"] + 0.03
    assert found["training_accuracy"] == pytest.approx(best, abs=0.005)


def test_lda_with_memory_reads_pandas_fading_mean_and_streams(tmp_path):
    weak = {f"s1_run{run}": blocks(run, "aaaabbbb", amplitude=0.7) for run in (1, 2, 3)}
    built = attention(study(tmp_path, weak, "ab"), "model.method=lda_memory")
    found = evaluate(built, "strict").methods
    assert found["lda_memory"]["accuracy"] > found["lda"]["accuracy"] + 0.05
    fit_on_all(built).save(tmp_path / "d.ckpt")
    decoder, x = earnet.load(tmp_path / "d.ckpt"), torch.randn(50, 60)
    model = decoder.classifiers["lda_memory"]
    expected = pd.DataFrame(x.numpy()).ewm(alpha=float(model.leak)).mean()
    np.testing.assert_allclose(_fading_mean(x, model.leak, {}), expected, atol=1e-5)
    np.testing.assert_allclose(model(x), model.lda(torch.tensor(expected.to_numpy())), atol=1e-3)
    assert_streams_as_it_predicts(decoder, blocks(9, "ab"))


def test_false_starts_and_lapses_are_left_out(tmp_path):
    def run(seed, reactions):
        raw = blocks(seed, "a" * len(reactions) + "b")
        for trial, reaction in enumerate(reactions):
            raw.annotations.append(5 * trial + 3, 0, "stimulus")
            if reaction is not None:
                raw.annotations.append(5 * trial + 3 + reaction, 0, "response")
        return raw

    recordings = {
        "s1_run1": run(1, [0.3, 0.05, 0.35, None, -0.2] + [0.32] * 6),
        "s1_run2": run(2, [0.3] * 9 + [1.6, 0.4]),
        "s1_run3": blocks(3, "ab"),
    }
    built = attention(study(tmp_path, recordings, "ab"))
    unscored = built.data.windows.table.query("class_index < 0")
    trials = set(zip(unscored["run"], unscored["onset_s"] // 5, strict=True))
    assert trials == {("1", 1), ("1", 3), ("1", 4), ("2", 9)}
    assert [note for _, note in built.data.left_out] == [
        "2 trial(s) left out: false start.",
        "2 trial(s) left out: lapse.",
    ]
    assert evaluate(built, "strict").methods["esn"]["n"] == 10 * (12 + 12 + 2 - 4)


def test_the_paper_size_has_all_three_grids():
    built = attention("size=paper", "data.simulation.subjects=1", "data.simulation.runs=1")
    network = unfitted(built, "paper").classifiers["esn"]
    assert (len(network.dynamics), len(network.seeds), network.ridges) == (200, 10, [1e-8])
    assert len(network.shapes) == 110 + 20 - 2  # 100 units stand in both grids


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("model.leak=2", "to 1, not 2"),
        ("model.leak=[0.5,2]", "to 1, not 2"),
        ("model.units=0", "at least 1"),
        ("model.readout=kernal", "Did you mean 'kernel'"),
        ("model.method=svm", "model.method cannot be"),
        ("+model.laek=1", "Did you mean 'leak'"),
        ("study.baselines=[forrest]", "Did you mean 'forest'"),
        ("data.length=9", "to last 9 s"),
        ("data.band=[1,90]", "data.band"),
    ],
)
def test_a_wrong_setting_names_the_cause(tmp_path, override, message):
    with pytest.raises(EarnetError, match=message):
        train(tmp_path, study(tmp_path / "study"), override, name="attention_esn")


@pytest.mark.slow
def test_real_near_ear_files_train_across_subjects_and_predict(real_data, tmp_path):
    source = [f"data.path={real_data / 'arithmetic'}", "data.files='s0{subject}_{label}.edf'"]
    with pytest.raises(EarnetError, match=r"would work: leave_subject_out"):
        attention(*source).folds("strict")
    metrics = train(tmp_path, *source, *QUICK, "split=leave_subject_out", name="attention_esn")
    assert metrics["methods"]["esn"]["n"] == 10 * 240
    decoder = earnet.load(tmp_path / "checkpoints/all.ckpt")
    rest, task = (
        decoder.predict(real_data / f"arithmetic/s14_{kind}.edf") for kind in ("rest", "arithmetic")
    )
    assert len(rest) == 120
    assert task["score_task"].mean() > rest["score_task"].mean()
