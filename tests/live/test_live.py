import json
import os
import re
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import (
    ISOLATED,
    assert_streams_as_it_predicts,
    experiment,
    fit_on_all,
    require_namespace,
    sine_recording,
    write_study,
)

import earnet
from earnet import EarnetError
from earnet.commands import streaming
from earnet.tasks.transfer_rate import itr

LOOPBACK_ONLY = """
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
MachineAddresses = {127.0.0.1}
ListenAddress = 127.0.0.1
[lab]
KnownPeers = {127.0.0.1}
"""


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = write_study(tmp_path_factory.mktemp("live"))
    fit_on_all(experiment(f"data.path={folder}", "model.method=ear")).save(folder / "d.ckpt")
    return {"checkpoint": str(folder / "d.ckpt"), "source": str(folder / "s1_run1_eeg.fif")}


@pytest.mark.parametrize(
    ("name", "words", "waits"),
    [
        ("attention_esn", ["model.smoothing=4", "model.leak=0.2", "model.radius=0.9"], False),
        ("workload_tracking", ["model.smoothing=true", "model.classifiers=[lda]"], False),
        ("sleep_sequence", ["model.c=0.1", "data.simulation.epochs=16"], True),
    ],
)
def test_decoders_that_smooth_or_look_ahead_stream_as_they_predict(name, words, waits):
    built = experiment("data.simulation.subjects=1", *words, name=name)
    raw = built.data.dataset.recordings[0].load()
    raw.annotations.append(31, 1, "BAD")
    counts = assert_streams_as_it_predicts(fit_on_all(built), raw)
    assert (sum(counts) <= 1) == waits


def test_the_buffer_stays_small_and_a_lagging_decoder_drops_old_windows(files):
    decoder, chunk = (
        earnet.load(files["checkpoint"]),
        np.random.default_rng(0).normal(0, 9, (2, 1280)),
    )
    live = decoder.stream(step=1, max_lag=2.5)
    for _ in range(20):
        table = live.push(chunk)
    assert list(table["reason"].str.startswith("dropped")) == [True] * 7 + [False] * 3
    assert live.cutter.volts.shape[1] < 1280 + 4 * 128
    with pytest.raises(EarnetError, match=r"as \(2, times\)"):
        live.push(chunk.T)
    with pytest.warns(earnet.EarnetWarning, match="wrong unit"):
        decoder.stream(unit="V").push(chunk)
    with pytest.raises(EarnetError, match="R1 is missing"):
        decoder.stream(["L1", "Cz"])


@pytest.mark.parametrize("name", ["out.csv", "out.jsonl"])
def test_a_replay_writes_what_predict_gives_and_scores_its_cues(files, tmp_path, capsys, name):
    arguments = files | {"output": str(tmp_path / name), "speed": "full", "duration": "1.5"}
    streaming.run(arguments, threading.Event())
    table = (
        pd.read_csv(tmp_path / name) if "csv" in name else pd.read_json(tmp_path / name, lines=True)
    )
    expected = earnet.load(files["checkpoint"]).predict(files["source"], duration=1.5)
    np.testing.assert_allclose(table.filter(like="score"), expected.filter(like="score"), atol=1e-6)
    shown, seconds = capsys.readouterr(), 1.5 + table["compute_s"].mean()
    assert shown.out.count("cue") == 9 and seconds > 1.5
    assert f"9 of 9 cues were decoded correctly (100.0%), in {seconds:.4f} s" in shown.err
    assert float(re.findall(r"([\d.]+) bit/min", shown.err)[0]) == pytest.approx(
        itr(1, 3, seconds), abs=0.01
    )
    first = (tmp_path / name).read_bytes()
    with pytest.warns(earnet.EarnetWarning, match="moved"):
        streaming.run(arguments, threading.Event())
    (tmp_path / "earlier/1" / name).replace(tmp_path / name)
    with pytest.raises(EarnetError, match="changed"):
        streaming.run(arguments, threading.Event())
    assert (tmp_path / name).read_bytes() == first


@pytest.mark.slow
def test_ctrl_c_at_real_speed_leaves_a_whole_file(files, tmp_path):
    words = [f"{key}={value}" for key, value in files.items()] + ["output=o.csv", "step=0.1"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "cwd": tmp_path}
    with subprocess.Popen([sys.executable, "-m", "earnet.stream", *words], **pipes) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        errors = process.communicate(timeout=30)[1]
    table = pd.read_csv(tmp_path / "o.csv")
    assert process.returncode == 0 and f"{table['label'].count()} decisions" in errors
    assert 0 < len(table) < 100 and (tmp_path / "o.csv").read_text().endswith("\n")


def lsl_session(script, files, tmp_path):
    """What the script found, its decisions, its messages, and the recording that it played."""
    require_namespace()  # outside one, LSL would multicast
    raw = sine_recording(3).reorder_channels(["Oz", "R1", "L1"])
    np.save(tmp_path / "signal.npy", 1e3 * raw.get_data())
    (tmp_path / "lsl.cfg").write_text(LOOPBACK_ONLY)
    cues = json.dumps(list(zip(raw.annotations.onset, raw.annotations.description, strict=True)))
    words = [*ISOLATED, Path(__file__).with_name(script), files["checkpoint"], cues]
    env = os.environ | {"LSLAPICFG": str(tmp_path / "lsl.cfg")}
    done = subprocess.run(words, cwd=tmp_path, env=env, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    table = pd.read_csv(tmp_path / "out.csv", dtype={"label": str})
    return json.loads(done.stdout.splitlines()[-1]), table, done.stderr, raw


@pytest.mark.slow
def test_lsl_finds_a_headbands_eeg_and_corrects_its_unix_time(files, tmp_path):
    found, table, messages, raw = lsl_session("lsl_headbands.py", files, tmp_path)
    assert all(part in found["two"] for part in ("source_id=first", "source_id=second"))
    assert "PPG" in found["no EEG"] and "different clocks" in messages
    expected = earnet.load(files["checkpoint"]).predict(raw)
    np.testing.assert_allclose(table["onset_s"], expected["onset_s"], atol=0.01)
    assert list(table["label"]) == list(expected["label"])


@pytest.mark.slow
def test_lsl_with_a_gap_a_restart_and_silence(files, tmp_path):
    found, table, _, raw = lsl_session("lsl_session.py", files, tmp_path)
    assert "silent for 3 s" in found["lsl:amp"] and "amp" in found["lsl:anp"].split("present:")[1]
    raw[:, 600:700] = np.nan
    raw[:, 1400:1500] = np.nan
    expected = earnet.load(files["checkpoint"]).predict(raw)
    np.testing.assert_allclose(table.filter(like="score"), expected.filter(like="score"), atol=1e-4)
    assert list(table["reason"].notna()) == [False, True, False, True] + [False] * 5
    assert found["answers"] == list(table["label"].dropna())
