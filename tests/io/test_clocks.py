"""Markers and hypnograms that a device stamped with its own clock, or with another."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from helpers import as_raw, settings
from writers import write_xdf

from earnet import EarnetError, EarnetWarning, read_recording
from earnet.commands.config import build_data
from earnet.io.labels.clocks import Timeline
from earnet.io.labels.hypnogram import read_hypnogram
from earnet.io.labels.markers import markers

NOISE = np.random.default_rng(0).normal(0, 9, 2500)


def recording(path, start):
    table = pd.DataFrame({"TimeStamp": start + np.arange(2500) / 250, "ch1": NOISE})
    table.to_csv(path, index=False, float_format="%.4f")
    return path


def marked(raw):
    return list(zip(markers(raw)["text"], markers(raw)["onset_s"].round(2), strict=True))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("device-clock_Marker.csv", [("sw_1", 1), ("sw_2", 4.4), ("sw_1", 7.6)]),
        ("emotiv_intervalMarker.csv", [("left", 1.5), ("right", 6.25)]),
        ("events-evt.bdf", [("11", 1), ("12", 3.5), ("11", 7.24)]),
    ],
)
def test_shared_events(real_data, name, expected):
    folder = real_data / "faults"
    assert marked(read_recording(folder / "device-clock_ExG.csv", events=folder / name)) == expected


@pytest.mark.parametrize("start", [0, 0.8, 731.5, 1.7e9])
def test_markers_follow_the_devices_clock_and_onsets_the_first_sample(tmp_path, start):
    path, events = recording(tmp_path / "r.csv", start), tmp_path / "m.csv"
    for column, zero in (("TimeStamp", start), ("onset", 0)):
        events.write_text(f"{column},Code\n{zero + 2},a\n{zero + 7.5},b\n")
        assert marked(read_recording(path, events=events)) == [("a", 2), ("b", 7.5)]


def test_markers_that_miss_the_signal_are_reported_at_once(tmp_path):
    (events := tmp_path / "m.csv").write_text("TimeStamp,Code\n9000,a\n9005,b\n")
    with pytest.warns(EarnetWarning, match=r"2 event\(s\) lie after the recording"):
        read_recording(recording(tmp_path / "r.csv", 30), events=events)


def test_xdf_streams_on_two_clocks(real_data, tmp_path):
    eeg = ("amp", 250, ["L1"], 80 + np.arange(2500) / 250, NOISE[:, None] / 1e3)
    own = write_xdf(tmp_path / "r.xdf", [eeg, ("cues", 0, ["m"], [1.7e9], ["go"])])
    for path in (own, real_data / "faults/xdf-two-clocks.xdf"):
        with pytest.warns(EarnetWarning, match="different clocks"):
            read_recording(path)


def counted(epochs):
    stages = epochs.set_index("label")["onset_s"]
    counts = Counter(stages.index)
    firsts = [round(stages[[stage]].min(), 2) for stage in ("W", "N3", "REM")]
    return [counts[stage] for stage in ("W", "N1", "N2", "N3", "REM")], firsts


def test_shared_hypnograms(real_data):
    folder = real_data / "faults"
    timeline = Timeline.of(read_recording(folder / "device-night_ExG.csv"))
    stamped = read_hypnogram(folder / "device-night_hypnogram.csv", 30, {}, *timeline)
    assert counted(stamped) == ([6, 5, 12, 8, 9], [0, 360, 690])
    with pytest.warns(EarnetWarning, match="every 1 s"):
        dense = read_hypnogram(folder / "hypnogram-every-second.txt", 30, {}, None, 4800)
    assert counted(dense) == ([26, 22, 47, 32, 33], [0, 510, 840])


@pytest.mark.filterwarnings("ignore::earnet.EarnetWarning")
@pytest.mark.parametrize("step", [1, 5, 10])
@pytest.mark.parametrize("has_times", [False, True])
def test_a_stage_every_few_seconds_is_not_an_epoch(tmp_path, step, has_times):
    night = ["W", "W", "N1", "N2", "N2", "N3", "REM", "W"]
    table = pd.DataFrame({"onset": np.arange(0, 240, step), "stage": np.repeat(night, 30 // step)})
    table.iloc[:, 1 - has_times :].to_csv(path := tmp_path / "h.csv", index=False, header=has_times)
    assert list(read_hypnogram(path, 30, {}, None, 240)["label"]) == night


def test_dense_stages_that_change_within_epochs_are_refused(tmp_path):
    (path := tmp_path / "h.txt").write_text("W\n" * 47 + "N2\n" * 100 + "W\n" * 93)
    with pytest.raises(EarnetError, match="one every 5 s"):
        read_hypnogram(path, 30, {}, None, 1200)


def test_one_hypnogram_under_two_subjects_is_reported(tmp_path):
    for subject, last in enumerate(["REM", "REM", "N2"]):
        x = np.random.default_rng(subject).normal(0, 9, (1, 150 * 100))
        as_raw(x, ["L1"], 100).save(tmp_path / f"s{subject}_eeg.fif", verbose="error")
        (tmp_path / f"s{subject}.txt").write_text(f"W\nN1\nN2\nN3\n{last}\n")
    card = "files: s{subject}_eeg.fif\nhypnograms: s{subject}.txt\near: L1\n"
    (tmp_path / "dataset.yaml").write_text(card)
    data = build_data(settings(f"data.path={tmp_path}", name="sleep_staging"))
    data.setup()
    assert [where for where, what in data.left_out if "identical" in what] == ["s1_eeg.fif"]
