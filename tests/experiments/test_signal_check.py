import mne
import numpy as np
import pandas as pd
import pytest
import scipy.signal
from helpers import as_raw, train, write_study

from earnet import EarnetError
from earnet.features.quality import Spectrogram, peak_ratio, steady_state
from earnet.simulate.sources import pink_noise

SFREQ = 200


def check(folder, *overrides):
    metrics = train(folder, *overrides, name="signal_check")
    return pd.DataFrame(metrics["channels"]).set_index("channel")


def known_recording():
    """White noise of 2 uV, so 0.2 uV per root Hz; ten blocks of 10 s, then 20 s of stimulus."""
    seconds = np.arange(120 * SFREQ) / SFREQ
    x = 2 * np.random.default_rng(0).standard_normal((6, len(seconds)))
    closed = (seconds // 10 % 2 == 1) & (seconds < 100)
    x[0] += np.where(closed, 20, 10) * np.sin(2 * np.pi * 10 * seconds)
    x[1] += (seconds >= 100) * np.sin(2 * np.pi * 40 * seconds)
    x[2] += 7 * np.sqrt(2) * np.sin(2 * np.pi * 50 * seconds) - 183_000
    x[3, : 60 * SFREQ], x[4], x[5, 90 * SFREQ :] = 5, (100 * x[4]).clip(max=-50), np.nan
    raw = as_raw(x, ["alpha", "tone", "mains", "flat", "railed", "gap"], SFREQ)
    names = ["o", "c"] * 5 + ["t"]
    return raw.set_annotations(mne.Annotations(10 * np.arange(11), [10] * 10 + [20], names))


def study(folder, labels):
    raw = known_recording()
    return write_study(
        folder / "study", {"s1_run1": raw}, ear=raw.ch_names, scalp=[], labels=labels
    )


def test_known_signals_and_faults_are_measured(tmp_path):
    labels = {"o": "Eyes open", "c": "closed", "t": "40 Hz"}
    table = check(tmp_path, f"data.path={study(tmp_path, labels)}")
    assert list(table["verdict"]) == ["brain signal"] * 2 + ["no response found"] + ["faulty"] * 3
    assert table["alpha_ratio"]["alpha"] == pytest.approx(4, rel=0.03)
    # A unit sine's Hann bin holds N / 6 times the power of a bin of unit noise.
    assert table["snr_db_40"]["tone"] == pytest.approx(10 * np.log10(4000 / 6 / 4), abs=1.5)
    assert table["noise_floor"]["mains"] == pytest.approx(0.2, rel=0.05)
    assert list(table.loc["mains", ["mains_hz", "mains_uv"]]) == pytest.approx([50, 7], rel=0.02)
    shares = [table["flat_share"]["flat"], table["railed_share"]["railed"]]
    assert [*shares, table["missing_share"]["gap"]] == pytest.approx([0.5, 1, 0.25], abs=0.02)
    assert "1.5 times" in (tmp_path / "report.html").read_text("utf-8")


def test_without_labels_only_noise_is_judged(tmp_path):
    table = check(tmp_path, f"data.path={study(tmp_path, None)}")
    assert list(table["verdict"]) == ["not tested"] * 3 + ["faulty"] * 3


def test_a_stimulus_at_the_mains_frequency_is_refused(tmp_path):
    with pytest.raises(EarnetError, match="mains"):
        check(tmp_path, f"data.path={study(tmp_path, {'t': 50})}")


def test_the_spectrogram_is_scipys():
    x = np.random.default_rng(0).standard_normal(2000)
    _, seconds, power = scipy.signal.spectrogram(x, SFREQ, "hamming", 200, 100, detrend="linear")
    ours = Spectrogram.of(x, SFREQ)
    np.testing.assert_allclose(ours.seconds, seconds)
    np.testing.assert_allclose(ours.power, power[:66].T)


def test_the_steady_state_test_keeps_its_false_alarm_rate():
    rng = np.random.default_rng(0)
    noise = pink_noise(rng, (1600, 500), SFREQ) * rng.lognormal(0, 1, (1600, 1))
    peaks = np.array([peak_ratio(trial, SFREQ, 40.018) for trial in noise])
    p_values = np.array([steady_state(*part.T)[1] for part in np.split(peaks, 400)])
    assert 0.02 < np.mean(p_values < 0.05) < 0.08
    assert abs(steady_state(*peaks.T)[0]) < 0.4


def test_simulated_null_data_shows_no_response(tmp_path):
    assert set(check(tmp_path, "data.simulation.effect=0")["verdict"]) == {"no response found"}


def test_the_real_auditory_response_is_found_behind_the_ears(tmp_path, real_data):
    table = check(tmp_path, f"data.path={real_data / 'muse-assr'}")
    snr = table.filter(like="snr_db")
    assert snr.loc[["TP9", "TP10"]].stack().between(5, 10).all()
    assert snr.loc["Right AUX"].max() < 2
    assert list(table["verdict"]) == ["brain signal", "brain signal", "no response found"]
