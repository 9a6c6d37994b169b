"""BIDS roots, the presets on their real sidecars with simulated signals, and the download."""

import functools
import http.server
import shutil
import threading
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest
from helpers import as_raw, experiment, settings, sine_recording

from earnet import EarnetError, fetch
from earnet.commands.config import build_data
from earnet.io.cards.dataset import Dataset

SFREQ, STAGES = 64.0, {1: "W", 2: "REM", 3: "N1", 4: "N2", 5: "N3"}
# The night, the ends of its signal and scoring files' names, and when its scoring starts.
NIGHTS = {
    "eesm17": ("sub-006_ses-001", "eeg.set", "acq-scoring", 7924.855),
    "eesm19": ("sub-001_ses-001", "acq-PSG_eeg.set", "acq-scoring1", 0),
    "eesm23": ("sub-001_ses-001", "acq-earEEG_eeg.set", "acq-scoring", 0),
    "surrey": ("sub-001_ses-001", "acq-cEEGrid_eeg.set", "acq-cEEGridScoring", 0),
}


@pytest.mark.parametrize("name", NIGHTS)
def test_a_sleep_preset_puts_each_stage_on_its_samples(real_data, tmp_path, name):
    """Each stage is a rhythm of its own, beneath a stronger one that is common to all channels."""
    night, ending, scoring, start = NIGHTS[name]
    root = shutil.copytree(
        real_data / "bids" / name, tmp_path / name, copy_function=shutil.copyfile
    )
    folder = root / night.replace("_", "/") / "eeg"
    folder.chmod(0o755)
    signal = folder / f"{night}_task-sleep_{ending}"
    assert signal.name in (real_data / f"bids/{name}.signals.txt").read_text()
    scores = pd.read_csv(folder / f"{night}_task-sleep_{scoring}_events.tsv", sep="\t")
    onsets, codes = start + scores["onset"].to_numpy(), scores.iloc[:, 2].to_numpy(int)
    seconds = np.arange(round((onsets[130] + 7) * SFREQ)) / SFREQ
    hertz = 2 + 2 * codes[(np.searchsorted(onsets, seconds + 1e-3) - 1).clip(0)]
    sidecar = signal.with_name(signal.name.replace("eeg.set", "channels.tsv"))
    sidecar = sidecar if sidecar.exists() else root / "acq-PSG_channels.tsv"
    channels = list(pd.read_csv(sidecar, sep="\t")["name"])
    x = np.outer(
        np.random.default_rng(0).normal(0, 20, len(channels)), np.sin(2 * np.pi * hertz * seconds)
    )
    x += 150 * np.sin(2 * np.pi * 27 * seconds)
    x[2] = np.nan if name == "eesm19" else x[2]
    as_raw(x, channels, SFREQ).export(signal, verbose="error")
    if name == "surrey":  # a download that broke off leaves a scoring and an .fdt, but no .set
        root.chmod(0o755)
        (orphan := root / "sub-028/ses-001/eeg").mkdir(parents=True)
        stem = "sub-028_ses-001_task-sleep"
        scores.to_csv(orphan / f"{stem}_{scoring}_events.tsv", sep="\t", index=False)
        (orphan / f"{stem}_acq-cEEGrid_eeg.fdt").write_bytes(bytes(64))
        for file in (signal, *signal.parent.glob("*_events.tsv")):
            copy = root / str(file.relative_to(root)).replace("sub-001", "sub-027")
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(file.read_bytes())

    data = build_data(settings(f"data.path={root}", name="sleep_staging"))
    data.setup()
    if name == "surrey":
        reasons = dict(data.left_out)
        assert "sub-024" in reasons["subject 027"] and "no recording" in reasons["subject 028"]
        assert data.dataset.subjects == ["001"]
    table = data.windows.table[data.windows.table["label"] != ""]
    assert len(table) > 90 and table["label"].nunique() > 2
    for row, label in table["label"].items():
        power = np.abs(np.fft.rfft(data.windows.signals[row])) ** 2
        power[:, 0] = 0
        peak = power.sum(0).argmax()
        assert STAGES[(peak // 30 - 2) // 2] == label and power[:, peak].sum() > 0.95 * power.sum()
    if name == "eesm23":
        assert table["onset_s"].between(781.032 - 30, 781.032).any()  # its gap is bridged
        assert data.n_unusable == 0 and data.ledger.n_bridged > 5
    if name == "eesm19":
        assert 0.5 < (table["stage_scorer2"] == table["label"]).mean() < 1


def test_eesm23_is_invalid_after_its_led_came_on(real_data, tmp_path):
    stem = "sub-001/ses-003/eeg/sub-001_ses-003_task-sleep_acq-earEEG"
    (tmp_path / stem).parent.mkdir(parents=True)
    shutil.copyfile(
        *(
            root / f"{stem}RecordingFailures_events.tsv"
            for root in (real_data / "bids/eesm23", tmp_path)
        )
    )
    as_raw(np.ones((4, 20_000)), ["RB", "RT", "LB", "LT"], 1).export(
        tmp_path / f"{stem}_eeg.set", verbose="error"
    )
    raw = Dataset.from_disk(tmp_path, {"preset": "eesm23", "hypnograms": {}}).recordings[0].load()
    notes = raw.annotations[raw.annotations.description == "BAD"]
    assert any(n["onset"] == 19441.944 and n["onset"] + n["duration"] > 19_999 for n in notes)


@pytest.mark.filterwarnings("ignore")
def test_the_mobile_bci_preset_reads_its_markers_from_the_vmrk(tmp_path):
    ear, scalp = "L1 L2 L4 L5 L6 L7 L9 L10 R1 R2 R4 R5 R7 R8", "PO7 PO3 POz PO4 PO8 O1 Oz O2"
    names = [*ear.split(), *scalp.split(), "LaccX"]
    raw = as_raw(np.random.default_rng(0).normal(0, 9, (23, 3000)), names, 100)
    raw.set_annotations(mne.Annotations([2, 9, 16], 0, [f"Stimulus/S {n}" for n in (11, 12, 13)]))
    (folder := tmp_path / "sub-01/ses-02/eeg").mkdir(parents=True)
    raw.export(folder / "sub-01_ses-02_task-SSVEP_eeg.vhdr", verbose="error")
    (folder / "sub-01_ses-02_task-SSVEP_events.tsv").write_text(
        "onset\tduration\tvalue\n200\t0\t11"
    )
    data = experiment(f"data.path={tmp_path}", "data.preset=mobile_bci").data
    np.testing.assert_allclose(
        data.windows.table["label"].astype(float), [60 / 11, 60 / 7, 12], 1e-6
    )
    assert list(data.windows.table["onset_s"]) == [2, 9, 16] and data.windows.signals[0].shape == (
        22,
        600,
    )


@pytest.mark.filterwarnings("ignore")
def test_a_bids_root_needs_no_card(tmp_path):
    for subject, task in (("01", "flicker"), ("02", "flicker"), ("01", "other")):
        raw = sine_recording(int(subject))
        raw.info["bads"] = ["R1"] if subject == "02" else []
        path = mne_bids.BIDSPath(subject, task=task, root=tmp_path, datatype="eeg")
        options = {"format": "BrainVision", "allow_preload": True, "verbose": "error"}
        mne_bids.write_raw_bids(raw, path, event_id={"1": 1, "2": 2, "3": 3}, **options)
    words = f"data.path={tmp_path}", "data.labels={1:12,2:9.25,3:10}", "data.scalp=[Oz]"
    data = experiment(*words, "data.task=flicker").data
    assert data.spec.ear == ["L1", "R1"] and list(data.windows.table["subject"].value_counts()) == [
        9,
        9,
    ]
    assert data.windows.signals[0][1].any() and not data.windows.signals[-1][1].any()
    with pytest.raises(EarnetError, match="Did you mean 'flicker'"):
        experiment(*words, "data.task=flickr")


def test_fetching_checks_every_file_and_overwrites_nothing(real_data, tmp_path):
    (served := tmp_path / "served").mkdir()
    for run, time in enumerate(fetch.CHECKSUMS, start=1):
        shutil.copyfile(
            real_data / f"muse-ssvep/s1/run{run}.csv", served / f"data_2017-09-14-{time}.csv"
        )
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=served)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        try:
            fetch.fetch(tmp_path / "muse", url)
            next(served.glob("*21.20.04*")).write_text("changed")
            fetch.fetch(tmp_path / "muse", url)  # needs nothing more
            with pytest.raises(EarnetError, match="wrong content"):
                fetch.fetch(tmp_path / "other", url)
            with pytest.raises(EarnetError, match="could not be fetched"):
                fetch.fetch(tmp_path / "other", f"{url}/nowhere")
            assert not list((tmp_path / "other").rglob("*.csv"))
            assert len(experiment(f"data.path={tmp_path / 'muse'}").data.windows) == 192
            Path(tmp_path / "muse/s1/run2.csv").write_text("mine")
            with pytest.raises(EarnetError, match=r"run2\.csv exists"):
                fetch.fetch(tmp_path / "muse", url)
        finally:
            server.shutdown()
