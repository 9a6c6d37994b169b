"""A long recording is read and scored in pieces, with the decisions that it gets when whole."""

from functools import cache

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import experiment, fit_on_all

import earnet
from earnet.io.labels.breaks import mark_breaks
from earnet.io.labels.triggers import markers_in_pieces, trigger_markers

pytestmark = pytest.mark.filterwarnings("ignore")


@cache
def fitted(name):
    built = experiment(name=name)
    return fit_on_all(built), built.data.load(built.data.dataset.recordings[0])


def in_small_pieces(monkeypatch):
    monkeypatch.setattr("earnet.io.formats.through_mne.LARGE_VALUES", 1)
    monkeypatch.setattr("earnet.io.pieces.PIECE_VALUES", 999)
    monkeypatch.setattr("earnet.decoders.recording.WINDOWS_AT_ONCE", 5)


@pytest.mark.parametrize("suffix", ["_eeg.fif", ".edf", ".bdf", ".vhdr", ".set"])
@pytest.mark.parametrize("reading", [{}, {"unit": "mV", "sfreq": 130.0}])
def test_a_file_in_pieces_decides_as_when_whole(suffix, reading, tmp_path, monkeypatch):
    (decoder, raw), path = fitted("state_auto"), tmp_path / f"a{suffix}"
    raw.save(path) if suffix == "_eeg.fif" else mne.export.export_raw(path, raw, verbose="error")
    decoder = decoder.without_guard()
    whole = decoder.predict(path, step=2, **reading)
    in_small_pieces(monkeypatch)
    assert not decoder.read(path, **reading)[0].preload and (whole["reason"] == "").sum() > 10
    pd.testing.assert_frame_equal(decoder.predict(path, step=2, **reading), whole, atol=1e-5)


@pytest.mark.parametrize("name", ["state_auto", "attention_esn"])
def test_memory_crosses_pieces_and_ends_at_a_break(name, monkeypatch):
    decoder, raw = fitted(name)
    decoder = decoder.adapt(running=True) if name == "state_auto" else decoder
    raw, step = (
        mark_breaks(raw.copy(), np.array([raw.n_times // 2])),
        2 if name == "state_auto" else None,
    )
    whole = decoder.predict(raw, windows="sliding", step=step)
    in_small_pieces(monkeypatch)
    assert len(whole) > 20
    pd.testing.assert_frame_equal(
        decoder.predict(raw, windows="sliding", step=step), whole, atol=1e-5
    )


@pytest.mark.parametrize("sfreq", [250, 5000])
def test_triggers_are_the_same_in_pieces(sfreq):
    rng = np.random.default_rng(0)
    line = np.repeat(rng.integers(0, 4, 400), rng.choice([1, 1, 2, 3, 30], 400))
    expected = list(zip(*trigger_markers(line, sfreq), strict=True))
    assert markers_in_pieces(np.array_split(line, 97), sfreq) == expected and len(expected) > 50


def test_a_step_too_short_to_end_is_refused():
    decoder, raw = fitted("state_auto")
    for start in (decoder.stream, lambda step: decoder.predict(raw, step=step)):
        with pytest.raises(earnet.EarnetError, match=r"step must be from 0\.001"):
            start(step=1e-7)
