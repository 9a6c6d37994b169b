"""What decoders do at a break in time, and with channels of other names or rates."""

import os
import sys
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import EAR, as_raw, experiment, quick_command, sine_recording, write_study
from writers import write_edf

import earnet
from earnet import EarnetError
from earnet.commands.config import compose
from earnet.io.labels.breaks import mark_breaks
from earnet.live.lsl import LslSink
from earnet.live.replay import Replay
from earnet.support.files import write_text

CHECKPOINTS = Path(__file__).parents[1] / "checkpoints"
pytestmark = pytest.mark.filterwarnings("ignore::earnet.EarnetWarning")


@pytest.mark.parametrize("name", ["esn", "workload", "sleep_sequence", "ecr"])
def test_after_a_break_a_decoder_starts_as_on_a_new_file(name):
    decoder = earnet.load(CHECKPOINTS / f"v1_{name}.ckpt")
    if name == "workload":
        decoder.smoothing, decoder.delay = True, 2 * decoder.spec.step
    count, rng = round(4 * decoder.spec.duration * 128), np.random.default_rng(0)
    parts = [as_raw(rng.normal(900 * k, 5 + 20 * k, (2, count)), EAR, 128) for k in range(3)]
    joined = mne.concatenate_raws([part.copy() for part in parts], verbose="error")
    apart = pd.concat([decoder.predict(part) for part in parts]).filter(like="score_")
    np.testing.assert_allclose(decoder.predict(joined).filter(like="score_"), apart, atol=1e-4)
    stream = decoder.stream(EAR, 128, unit="V")
    live = pd.concat([*(stream.push(*chunk) for chunk in Replay(joined, False)), stream.finish()])
    np.testing.assert_allclose(live.filter(like="score_"), apart, atol=1e-4)


def test_no_window_spans_a_break_and_each_part_is_a_sequence(tmp_path):
    runs = {
        f"s1_run{run}": mark_breaks(sine_recording(run), np.array([512, 1000])) for run in (1, 2)
    }
    data = experiment(f"data.path={write_study(tmp_path, runs)}", "model.method=ear").data
    first = data.windows.table.query("run == '1'")
    assert list(first["onset_s"][:3]) == [1, 4, 10] and list(first["sequence"][:4]) == [0, 1, 2, 2]
    assert data.left_out[0][1] == "1 window(s) left out: spans a break in time."


def test_a_warning_about_many_files_is_given_once(tmp_path, caplog):
    runs = {
        f"s1_run{run}": mark_breaks(sine_recording(run), 200 + 384 * np.arange(run))
        for run in (1, 2, 3)
    }
    experiment(f"data.path={write_study(tmp_path, runs)}", "model.method=ear")
    assert len(caplog.messages) == 1 and "and 2 more, 3 in all: 6 window(s)" in caplog.text


def test_a_slow_channel_is_refused_only_if_it_is_used(tmp_path):
    decoder, x = (
        earnet.load(CHECKPOINTS / "v1_ecr.ckpt"),
        np.random.default_rng(0).integers(-30, 30, 1024),
    )
    path = write_edf(tmp_path / "r.edf", {"L1": x, "R1": x[::-1], "Oz": x[:160]}, 8)
    assert (decoder.predict(path)["reason"] == "").all()
    for source in (path, earnet.read_recording(path)):
        with pytest.raises(EarnetError, match=r"Channel R1 of .* is sampled at 20 Hz"):
            decoder.predict(source, channels={"Oz": "R1"})


def test_the_shared_slow_channel(real_data):
    decoder, path = (
        earnet.load(CHECKPOINTS / "v1_ecr.ckpt"),
        real_data / "faults/edf-slow-channel.edf",
    )
    with pytest.raises(EarnetError, match=r"Channel L1 of .* is sampled at 10 Hz"):
        decoder.predict(path, channels={"ECG": "R1"})


@pytest.mark.parametrize(
    "channels", [{"b": "R1", "R1": "L1"}, {"L1": "R1", "R1": "b"}, ["R1", "b"]]
)
def test_channels_of_other_names(channels):
    decoder, raw = earnet.load(CHECKPOINTS / "v1_ecr.ckpt"), sine_recording(n_trials=3)
    other = raw.copy().rename_channels({"L1": "R1", "R1": "b", "Oz": "EEG l1"})
    pd.testing.assert_frame_equal(decoder.predict(other, channels=channels), decoder.predict(raw))
    with pytest.raises(EarnetError, match="Channel L9 is missing from the checkpoint"):
        decoder.predict(other, channels={"b": "L9"})


def test_both_commands_take_channels_and_any_path(tmp_path):
    raw, name = sine_recording(n_trials=3), "Größe [1] (b).edf"
    raw.copy().rename_channels({"L1": "EXG 0", "R1": "EXG 1"}).export(
        tmp_path / name, verbose="error"
    )
    words = f"checkpoint={CHECKPOINTS / 'v1_ecr.ckpt'}", "channels={EXG 0: L1, EXG 1: R1}"
    quick_command("earnet.predict", *words, f"input={name}", "output=a.csv", cwd=tmp_path)
    quick_command(
        "earnet.stream", *words, f"source={name}", "output=b.csv", "speed=full", cwd=tmp_path
    )
    expected = earnet.load(CHECKPOINTS / "v1_ecr.ckpt").predict(raw)["label"]
    for table in ("a.csv", "b.csv"):
        assert list(pd.read_csv(tmp_path / table, dtype=str)["label"]) == list(expected)


@pytest.mark.parametrize("name", ["Größe", "my study (2)"])
def test_the_shared_folders_with_untidy_names(real_data, name):
    table = experiment(
        f"data.path={real_data / 'faults' / name}", "model.method=ear"
    ).data.windows.table
    assert len(table) == 12 and set(table["label"]) == {"10", "12"}


def test_hydra_takes_any_path(tmp_path):
    write_study(tmp_path / "[耳] it's a, b=c")
    words = (
        "+experiment=ssvep_ecr",
        "model.method=ear",
        "logger.mode=disabled",
        "hydra.run.dir=é (1)",
    )
    done = quick_command("earnet.train", *words, "data.path=[耳] it's a, b=c", cwd=tmp_path)
    assert done.returncode == 0 and (tmp_path / "é (1)/report.html").exists(), done.stderr
    data = compose("+experiment=ssvep_ecr", "data.ear=[Öl, R1]", "data.name=Größe")["data"]
    assert (data["ear"], data["name"]) == (["Öl", "R1"], "Größe")


def test_workload_runs_on_trials_as_short_as_its_windows(tmp_path):
    raw = as_raw(np.random.default_rng(0).normal(0, 9, (3, 128 * 42)), [*EAR, "Oz"], 128)
    raw.set_annotations(mne.Annotations(1 + 5 * np.arange(8), 5, ["a", "b"] * 4))
    source = f"data.path={write_study(tmp_path, {'s1_run1': raw}, labels={'a': 'a', 'b': 'b'})}"
    assert len(experiment(source, name="workload_tracking").data.windows) == 8
    with pytest.raises(EarnetError, match=r"data\.length, with data\.trim and data\.lead"):
        experiment(source, "data.length=6", name="workload_tracking")


def test_a_file_that_is_held_open_and_a_missing_liblsl_name_their_cure(tmp_path, monkeypatch):
    def deny(*_):
        raise PermissionError(13, "Access is denied")

    (tmp_path / "pylsl.py").write_text(
        "raise RuntimeError('LSL binary library file was not found')"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "pylsl", raising=False)
    with pytest.raises(EarnetError, match=r"liblsl.*PYLSL_LIB"):
        LslSink("never opened")
    monkeypatch.setattr(os, "replace", deny)
    with pytest.raises(EarnetError, match="another program has it open, close"):
        write_text(tmp_path / "labels.csv", "")
