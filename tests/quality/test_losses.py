"""Lost packets are found, bridged where they are short, and counted."""

import mne
import numpy as np
import pandas as pd
import pytest
import scipy.signal
import torch
from helpers import (
    assert_streams_as_it_predicts,
    changed,
    experiment,
    fit_on_all,
    sine_recording,
    write_study,
)

import earnet
from earnet.data.quality import losses
from earnet.data.quality.losses import longest_bridge
from earnet.io.channels import runs
from earnet.io.labels.breaks import after_gaps, mark_breaks
from earnet.live.replay import Replay
from earnet.signal.resampling import resampled

pytestmark = pytest.mark.filterwarnings("ignore::earnet.EarnetWarning", "error::RuntimeWarning")
RNG = np.random.default_rng


def lost(x):
    x = torch.tensor(x)
    mask = losses.lost(x, torch.ones_like(x, dtype=torch.bool))
    assert (losses.may_have_lost(x) | ~mask.any(1)).all()
    return mask.numpy()


def as_nan(x, mask):
    return np.where(mask, np.nan, x)


def as_zeros(x, mask):
    return np.where(mask, 0, x)


def as_zeros_on_an_offset(x, mask):
    return np.where(mask, 0, x + 800)


def as_held(x, mask):
    return x[:, np.maximum.accumulate(np.where(mask, 0, np.arange(len(mask))))]


WAYS = as_nan, as_zeros, as_zeros_on_an_offset, as_held


def packets(n_times, size, share, seed=0):
    return np.repeat(RNG(seed).random(n_times // size + 1) < share, size)[:n_times]


@pytest.fixture(scope="module")
def decoder(tmp_path_factory):
    folder = write_study(tmp_path_factory.mktemp("study"))
    return fit_on_all(experiment(f"data.path={folder}", "model.method=ear"))


@pytest.mark.parametrize("way", WAYS)
def test_each_kind_of_loss_is_found_and_nothing_else(way):
    x, mask = RNG(1).normal(0, 10, (2, 3000)).round(1), packets(3000, 12, 0.02)
    found = lost(way(x, mask))
    assert found[:, mask].all() and found.sum() <= 2 * (mask.sum() + len(runs(mask)))


def test_one_zero_at_the_end_of_a_window_is_a_loss_only_on_an_offset():
    x = np.r_[RNG(0).normal(0, 10, 500), 0] + np.r_[np.ones(500), 0] * [[800], [0]]
    assert lost(x).sum(1).tolist() == [1, 0]


@pytest.mark.parametrize("step", [0.1, 1, 5])
def test_rounding_clipping_and_repeated_samples_are_no_losses(step):
    slow = scipy.signal.lfilter([1], [1, -0.9], RNG(0).normal(0, 1, (4, 5000)))
    for x in (np.round(slow / step), slow.clip(-4, 4), np.repeat(slow, 4, axis=1)):
        assert lost(x).mean() < 0.01


@pytest.mark.parametrize("hertz", [50, 60])
def test_a_bridge_carries_the_hum_on(hertz):
    seconds, mask = np.arange(1000) / 250, np.arange(1000) // 12 == 40
    x = (700 + 9 * seconds + 200 * np.sin(2 * np.pi * hertz * seconds + 1))[None]
    filled = losses.bridged(torch.tensor(as_nan(x, mask)), torch.tensor(x > 0), 1000, 0.5, 250)
    np.testing.assert_allclose(filled, x, atol=0.3)


def test_the_band_sets_the_longest_bridge():
    assert [longest_bridge(band) for band in ([0.5, 30], [4, 40], [20, 50])] == [0.5, 0.25, 0.05]


@pytest.mark.parametrize("ratio", [0.5, 100 / 128, 2])
def test_resampling_is_scipys(ratio):
    x, (up, down) = RNG(0).normal(size=(2, 640)), float(ratio).as_integer_ratio()
    expected = scipy.signal.resample_poly(x, up, down, axis=1, padtype="edge")
    np.testing.assert_allclose(
        resampled(torch.tensor(x)[None], ratio, expected.shape[1])[0], expected, atol=1e-12
    )


@pytest.mark.parametrize("way", WAYS)
def test_short_losses_are_bridged_and_counted_and_long_ones_are_not(decoder, way):
    raw, mask = sine_recording(5), np.zeros(sine_recording(5).n_times, bool)
    for second, count in ((1.5, 6), (2.2, 6), (4.4, 6), (7.5, 56)):  # in trials 0, 0, 1 and 2
        mask[round(128 * second) :][:count] = True
    lossy = changed(raw, lambda x: way(x, mask))
    table, clean = decoder.predict(lossy), decoder.predict(raw)
    assert list(table["bridged"][:4]) == [2, 1, 0, 0] and table["reason"][2] == "missing samples"
    assert list(table["label"].drop(2)) == list(clean["label"].drop(2))
    scores = (own.filter(like="score_").drop(2) for own in (table, clean))
    np.testing.assert_allclose(*scores, atol=0.08)
    assert_streams_as_it_predicts(decoder, lossy)


def test_a_short_gap_in_the_timestamps_is_no_break_but_a_pause_is(decoder):
    mask = np.isin(np.arange(sine_recording().n_times), [*range(200, 206), *range(960, 1020)])
    raw = changed(sine_recording(), lambda x: as_nan(x, mask))
    mark_breaks(raw, np.r_[after_gaps(np.flatnonzero(~mask)), 600])
    table = decoder.predict(raw)
    assert list(table["reason"][:4]) == ["", "spans a break in time", "missing samples", ""]
    stream = decoder.stream(raw.ch_names, unit="V", windows="markers")
    live = pd.concat([*(stream.push(*chunk) for chunk in Replay(raw, False)), stream.finish()])
    pd.testing.assert_frame_equal(live[list(table)].reset_index(drop=True), table, atol=1e-4)


def test_a_real_amplifier_at_its_rail_is_not_called_missing(decoder, real_data):
    path = real_data / "mamem-ssvep/s03/ses1_run1.edf"
    reasons = decoder.without_guard().predict(path, channels=["T7", "T8"], step=2)["reason"]
    assert reasons.str.contains("railed").sum() == (reasons != "").sum() > 0


def test_what_is_marked_bad_or_switched_off_is_not_bridged(decoder, tmp_path):
    raw = sine_recording()
    raw.set_annotations(raw.annotations + mne.Annotations([1.5], [0.05], ["BAD_blink"]))
    assert decoder.predict(raw)["reason"][0] == "annotated as bad"
    lossy = changed(sine_recording(), lambda x: as_nan(x, np.arange(x.shape[1]) == 200))
    source = f"data.path={write_study(tmp_path, {'s1_run1': lossy})}"
    sizes = [len(experiment(source, f"data.bridge={own}").data.windows) for own in ("null", 0)]
    assert sizes == [9, 8]
    with pytest.raises(earnet.EarnetError, match=r"data\.bridge must be .* at most 0\.5"):
        experiment(source, "data.bridge=3")


@pytest.mark.parametrize("way", WAYS)
def test_a_real_night_with_lost_packets_is_staged_as_the_clean_one(real_data, way):
    raw = earnet.read_recording(real_data / "nights/ssc4001.edf").crop(3600, 3 * 3600)
    starter, mask = earnet.load("sleep_starter"), packets(raw.n_times, 5, 0.005)
    table = starter.predict(changed(raw, lambda x: way(x, mask)))
    assert (table["label"] == starter.predict(raw)["label"]).mean() > 0.97
    assert table["bridged"].sum() == pytest.approx(len(runs(mask)), rel=0.05)
