"""A real recording that was spoiled gets the clean one's labels, or none and a reason."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.signal
from helpers import as_raw, assert_streams_as_it_predicts, changed, experiment

import earnet
from earnet.data.splits import Fold
from earnet.evaluation.loop import evaluate

pytestmark = pytest.mark.filterwarnings("ignore::earnet.EarnetWarning")
EAR = ["T7", "T8", "P7", "P8"]


@pytest.fixture(scope="module")
def person(real_data):
    """A decoder of four sessions of near-ear signal, and a run of the fifth."""
    words = f"data.path={real_data / 'mamem-ssvep/pauses.yaml'}", "data.subjects=2"
    study = experiment(*words, "split=leave_session_out", name="state_auto")
    table = study.data.windows.table
    decoder = study.fit(Fold.untested("four", table[table["session"] != "5"]), "strict")
    decoder.change_spec(verdict=evaluate(study, "strict", only=["auto"]).brief([]))
    return decoder, study.data.dataset.recordings[-1].load().pick(EAR)


def filtered(hertz, kind):
    sections = scipy.signal.butter(2, hertz, kind, fs=128, output="sos")
    return lambda x: scipy.signal.sosfilt(sections, x - x[:, :1])


def heartbeat(x):
    rng, seconds = np.random.default_rng(0), np.arange(x.shape[1]) / 128
    lags = seconds - rng.normal(0.85, 0.04, 200).cumsum()[:, None]
    waves = np.exp(-0.5 * (lags / 0.012) ** 2) + 0.3 * np.exp(-0.5 * ((lags - 0.25) / 0.05) ** 2)
    return np.c_[[60, -50, 35, -70]] * waves.sum(0) + rng.normal(0, 0.5, x.shape)


SPOILED = {
    "wrong unit": lambda x: 1000 * x,
    "gel bridges": lambda x: x[[0, 0, 2, 3]] + np.random.default_rng(0).normal(0, 0.3, x.shape),
    "filtered more": filtered(2, "highpass"),
    "more narrowly": filtered(30, "lowpass"),
    "heartbeat": heartbeat,
    "repeated": lambda x: np.tile(x[:, 2000:2128], 200)[:, : x.shape[1]],
}


@pytest.mark.parametrize("reason", SPOILED)
def test_what_cannot_be_read_gets_a_reason(person, reason):
    decoder, raw = person
    assert (decoder.predict(raw)["reason"] == "").all()
    assert (
        decoder.predict(changed(raw, SPOILED[reason]))["reason"].str.contains(reason).mean() > 0.9
    )


@pytest.mark.parametrize("gain", [0.5, 2, 20])
def test_another_gain_gives_the_clean_labels_in_a_stream_too(person, gain):
    decoder, raw = person
    scaled = changed(raw, lambda x: gain * x)
    assert (decoder.predict(scaled)["label"] == decoder.predict(raw)["label"]).mean() >= 0.9
    assert_streams_as_it_predicts(decoder, scaled)


@pytest.mark.parametrize("sfreq", [100, 256])
def test_a_wrong_rate_is_refused_and_a_converted_one_is_not(person, sfreq):
    decoder, raw = person
    misread = decoder.predict(as_raw(1e6 * raw.get_data(), EAR, sfreq))
    assert misread["reason"].str.contains("stated sfreq").mean() > 0.9
    assert (decoder.predict(raw.copy().resample(sfreq, verbose="error"))["reason"] == "").all()


@pytest.mark.parametrize("change", [lambda x: 2 * x, *SPOILED.values()], ids=["gain", *SPOILED])
def test_an_export_agrees_on_each(person, change, tmp_path):
    """`export` itself compares the scores and the refusals with those of `predict`."""
    pytest.importorskip("onnxruntime")
    decoder, raw = person
    x = 1e6 * raw.get_data()
    both = as_raw(np.hstack([change(x)[:, :3840], x[:, :7680]]), EAR, 128)
    decoder.export(tmp_path / "model.onnx", both)
    assert (tmp_path / "model.onnx").is_file()


def test_adapting_to_another_filter_cures_it(person):
    decoder, raw = person
    narrow = changed(raw, filtered(2, "highpass"))
    table = decoder.adapt(narrow).predict(narrow)
    assert (table["label"] == table.attrs["cue"]).mean() > 0.75


@pytest.mark.parametrize("is_marked", [True, False])
def test_adapting_on_rest_alone_does_no_harm(person, is_marked):
    decoder, raw = person
    pauses = raw.annotations[raw.annotations.description == "pause"]
    rest = raw.copy().set_annotations(pauses)
    if not is_marked:
        parts = [raw.get_data(start=round(128 * at))[:, :640] for at in pauses.onset]
        rest = as_raw(1e6 * np.hstack(parts), EAR, 128)
    with pytest.warns(earnet.EarnetWarning, match="was not adapted"):
        adapted = decoder.adapt(rest)
    pd.testing.assert_frame_equal(adapted.predict(raw), decoder.predict(raw))


@pytest.mark.slow
@pytest.mark.parametrize(("card", "count"), [("stress", 14), ("mamem-ssvep/pauses.yaml", 2)])
def test_new_people_are_decided_as_the_report_says_and_seldom_refused(real_data, card, count):
    study = experiment(
        f"data.path={real_data / card}", "split=leave_subject_out", name="state_auto"
    )
    table = study.data.windows.table
    new = table["subject"].unique()[count:]
    fold = Fold.untested("new", table[~table["subject"].isin(new)])
    fold = replace(fold, test=np.flatnonzero(table["subject"].isin(new)))
    decoder = study.fit(fold, "strict")
    tested = [r for r in study.data.dataset.recordings if r.subject in new]
    labels = pd.concat(decoder.predict(recording.load()) for recording in tested)["label"]
    reported = evaluate(study, "strict", folds=[fold], only=["auto"]).of("auto")
    assert labels[labels != ""].tolist() == reported["predicted"].tolist()
    assert len(reported) >= 0.98 * len(fold.test)
