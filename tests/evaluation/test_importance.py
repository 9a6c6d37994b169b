"""`importance.csv` finds the band, the channel and the direction of a simulated effect."""

import mne
import numpy as np
import pandas as pd
import pytest
import scipy.signal
from helpers import as_raw
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVC

import earnet
from earnet.evaluation.importance import effects
from earnet.io.labels.targets import mark_targets
from earnet.study_base import explaining
from scripts.null_designs.design import Design
from scripts.null_designs.recordings import EAR, SFREQ, recordings

pytestmark = pytest.mark.filterwarnings("ignore::earnet.EarnetWarning")
SETTINGS = {"split": "holdout", "size": "tiny", "publish": False}


def with_beta(seed, is_rated=False):
    """Noise, in which `task` or a low rating has more power at 22-28 Hz on R1 alone."""
    rng = np.random.default_rng(seed)
    sizes = rng.permutation(np.arange(30) % 2)
    sections = scipy.signal.butter(4, (22, 28), "band", fs=SFREQ, output="sos")
    x = scipy.signal.lfilter([5], [1, -0.7], rng.standard_normal((4, 120 * SFREQ)))
    beta = scipy.signal.sosfilt(sections, rng.standard_normal(x.shape[1]))
    x[2] += 20 * beta * np.repeat(sizes, 4 * SFREQ)
    raw, onsets = as_raw(x, EAR, SFREQ), 4.0 * np.arange(30)
    if is_rated:
        mark_targets(raw, "rating", onsets, np.full(30, 4.0), rng.normal(-sizes, 0.1))
        return raw
    return raw.set_annotations(mne.Annotations(onsets, 4, np.where(sizes, "task", "rest")))


def leading(folder):
    table = pd.read_csv(folder / "importance.csv")
    assert table.groupby("kind")["importance"].sum().tolist() == pytest.approx([1, 1], abs=1e-3)
    assert "What the decisions rest on" in (folder / "report.html").read_text("utf-8")
    return table.sort_values("importance").groupby("kind").last()


def by_variance():
    return make_pipeline(FunctionTransformer(lambda x: np.log(np.diff(x).var(2))), SVC())


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("state_auto", {}),
        ("state_auto", {"model": "pipeline"}),
        ("state_auto", {"methods": {"mine": by_variance}, "model.method": "mine"}),
        ("attention_esn", {}),
        ("attention_fbcsp", {"data.length": 2}),
    ],
)
def test_a_rhythm_on_one_channel(name, settings, tmp_path):
    earnet.run(name, [with_beta(seed) for seed in range(3)], SETTINGS | settings, tmp_path)
    best = leading(tmp_path)
    assert best["name"].tolist() == ["20-30 Hz", "R1"] and (best["importance"] > 0.5).all()
    assert best["favours"].tolist() == ["task", "task"]


def test_many_channels_get_fewer_windows(monkeypatch):
    counts = []

    def counted(decoder, windows, seed):
        counts.append(len(windows))
        return effects(decoder, windows, seed)

    monkeypatch.setattr(explaining, "effects", counted)
    monkeypatch.setattr(explaining, "MOST_WINDOWS", 24)
    for many in (20, 1):
        monkeypatch.setattr(explaining, "MANY_CHANNELS", many)
        run = earnet.run("state_auto", settings={"size": "tiny", "publish": False})
    assert counts == [24, 24 // len(run.decoders["all"].channels)] and counts[1] < 24


def test_a_rating_that_falls_with_a_rhythm(tmp_path):
    runs = [with_beta(seed, is_rated=True) for seed in range(3)]
    earnet.run("state_auto", runs, SETTINGS | {"data.target": "rating"}, tmp_path)
    best = leading(tmp_path)
    assert best["name"].tolist() == ["20-30 Hz", "R1"] and set(best["favours"]) == {"lower"}


def test_an_evoked_wave_is_slow_and_has_a_sign(tmp_path):
    data = recordings(Design(0, "detection", "plain", "holdout", 1, 1, 3), effect=4)
    earnet.run("erp_auto", data, SETTINGS | {"data.window": [-0.1, 0.8]}, tmp_path)
    best = leading(tmp_path)
    assert best.loc["band", "name"] == "0.5-4 Hz"
    assert best.loc["channel", ["measure", "favours"]].tolist() == ["mean", "b"]
