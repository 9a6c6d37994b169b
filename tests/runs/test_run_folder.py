"""One run to a folder, and how a run ends."""

import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import mne
import pytest
from helpers import command, quick_command, sine_recording, train

from earnet import EarnetError
from earnet.commands.folder import locked
from earnet.models.networks.learner import Learner
from earnet.support.termination import exits_on_sigterm


def test_a_second_run_into_a_folder_is_refused_before_it_writes(tmp_path):
    with locked(tmp_path / "run"):
        done = quick_command(
            "earnet.train", "+experiment=state_auto", "hydra.run.dir=run", cwd=tmp_path
        )
        with ThreadPoolExecutor() as pool, pytest.raises(EarnetError, match="Another run"):
            pool.submit(train, tmp_path / "run").result()
    assert done.returncode == 1 and "Another run is writing" in done.stderr
    assert not (tmp_path / "run/.earnet/launched").exists()


def test_ctrl_c_within_lightning_is_passed_on(tmp_path, monkeypatch):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    monkeypatch.setattr(
        Learner, "on_train_epoch_end", lambda *_: signal.raise_signal(signal.SIGINT)
    )
    with pytest.raises(KeyboardInterrupt):
        train(tmp_path, "model=pipeline", "model/readout=linear", name="state_auto")
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


@pytest.mark.skipif(sys.platform == "win32", reason="submitit needs POSIX signals")
def test_sigterm_ends_a_job_under_submitit():
    bypass = (
        pytest.importorskip("submitit.core.job_environment").SignalHandler(None, None, None).bypass
    )
    before = signal.signal(signal.SIGTERM, bypass)
    with pytest.raises(SystemExit, match="143"), exits_on_sigterm():
        signal.raise_signal(signal.SIGTERM)
    assert signal.signal(signal.SIGTERM, before) == bypass


def test_redirected_output_holds_any_letters(tmp_path):
    raw = sine_recording().set_annotations(mne.Annotations([1], [1], ["왼쪽"]))
    raw.save(tmp_path / "a_eeg.fif", verbose="error")
    env = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = command("earnet.describe", "input=a_eeg.fif", cwd=tmp_path, env=env)
    assert done.returncode == 0 and "왼쪽" in done.stdout
