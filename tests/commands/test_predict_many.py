from datetime import UTC, datetime

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import STIMULI, experiment, fit_on_all, quick_command, sine_recording, write_study

import earnet
from earnet import EarnetError
from earnet.io.labels.lights import time_in_bed
from earnet.io.labels.stages import sleep_statistics
from earnet.simulate.recording import Randomness
from earnet.simulate.sleep import record_sleep


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("many")
    fit_on_all(experiment(f"data.path={write_study(folder / 'study')}")).save(folder / "1.ckpt")
    (folder / "new/b").mkdir(parents=True)
    for seed, name in enumerate(("a.edf", "b/a.edf", "summary.edf")):
        sine_recording(seed).export(folder / "new" / name, verbose="error")
    (folder / "new/a_bad.edf").write_text("no recording")
    (folder / "new/stages.txt").write_text("W\nN1\nN2\n")
    return folder


def predict(folder, *words, checkpoint="1.ckpt"):
    done = quick_command("earnet.predict", f"checkpoint={checkpoint}", *words, cwd=folder)
    assert "Traceback" not in done.stderr
    return done


def test_a_folder_goes_on_past_a_bad_file(folder):
    for _ in range(2):  # the first run's tables are not taken for recordings
        done = predict(folder, "input=new", "output=new/out")
    summary = pd.read_csv(folder / "new/out/summary.csv").set_index("file")
    assert done.returncode == 1 and "1 of 4 file(s) failed" in done.stderr
    assert "stages.txt: It is no recording" in done.stderr
    assert "cannot be read" in summary["error"]["a_bad.edf"] and summary["error"].count() == 1
    assert list(summary["accuracy"].dropna()) == [1, 1, 1]
    table = pd.read_csv(folder / "new/out/b/a.csv")
    assert list(table["cue"]) == [
        STIMULI[int(c)] for c in sine_recording(1).annotations.description
    ]
    expected = earnet.load(folder / "1.ckpt").predict(folder / "new/b/a.edf")
    np.testing.assert_allclose(table.filter(like="score"), expected.filter(like="score"), rtol=1e-6)
    assert (folder / "new/out/summary.edf.csv").exists()


@pytest.mark.parametrize(
    ("given", "names"),
    [
        ("new/**/a.edf", ["a.edf", "b/a.edf"]),
        ("study/dataset.yaml", ["s1_run1_eeg.fif", "s1_run2_eeg.fif"]),
    ],
)
def test_a_pattern_or_a_card_names_the_files(folder, tmp_path, given, names):
    done = predict(folder, f"input={given}", f"output={tmp_path}")
    assert done.returncode == 0 and "18 of 18 cues were decoded correctly" in done.stderr
    assert list(pd.read_csv(tmp_path / "summary.csv")["file"]) == names


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("input=new", "Give output=FOLDER"),
        ("input=new/*.edf output=new", "holds the recordings"),
        ("input=new/*.bdf output=o", "names no recording"),
        ("input=new/a.edf lights_off=60", "for a sleep stager"),
    ],
)
def test_bad_input_gets_one_error(folder, words, cause):
    done = predict(folder, *words.split())
    assert done.returncode == 1 and cause in done.stderr


def test_the_statistics_of_nights_are_of_the_time_with_the_lights_off(tmp_path):
    stages = np.repeat([0, 2, 3, 0], [8, 10, 8, 4])
    raw = record_sleep(["LE"], 100.0, stages, 1.0, Randomness.of(0, 1, 1, 1))
    raw.save(tmp_path / "night_eeg.fif", verbose="error")
    words = "input=*.fif", "output=out", "lights_off=120", "lights_on=840"
    assert predict(tmp_path, *words, checkpoint="sleep_starter").returncode == 0
    labels = pd.read_csv(tmp_path / "out/night_eeg.csv")["label"]
    summary = pd.read_csv(tmp_path / "out/summary.csv").iloc[0]
    expected = sleep_statistics(labels[4:28], 30)
    assert len(labels) == 30 and expected["recording_min"] == 12
    assert summary[[*expected]].to_dict() == pytest.approx(expected, nan_ok=True)
    assert "with the lights off" in (tmp_path / "out/night_eeg_sleep.html").read_text("utf-8")


def test_lights_are_seconds_times_of_day_or_markers():
    raw = mne.io.RawArray(np.zeros((1, 3600)), mne.create_info(1, 1.0), verbose="error")
    raw.annotations.append(100, 0, "Lights Off")
    with pytest.raises(EarnetError, match="does not say when it began"):
        time_in_bed(raw, "it", "23:40", None)
    raw.set_meas_date(datetime(2020, 1, 1, 23, 30, tzinfo=UTC))
    assert time_in_bed(raw, "it", "23:40", "0:10:30") == (600, 2430)
    with pytest.warns(earnet.EarnetWarning, match="30.0 min before|390.0 min after"):
        assert time_in_bed(raw, "it", "23:00", "07:00") == (-1800, 27_000)
    assert time_in_bed(raw, "it", "lights off", "900") == (100, 900)
    for off, on, cause in (("900", "100", "Check lights_off"), ("dark", None, "no marker 'dark'")):
        with pytest.raises(EarnetError, match=cause):
            time_in_bed(raw, "it", off, on)
