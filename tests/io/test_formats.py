"""Each format as devices write it, and two devices at once."""

import hdf5storage
import mne
import numpy as np
import pandas as pd
import pytest
import scipy.io
from helpers import as_raw, experiment, sine_recording, write_study
from writers import write_xdf

from earnet import EarnetError, EarnetWarning, read_recording
from earnet.io.alignment import join
from earnet.io.channels import flat_and_railed
from earnet.io.labels.markers import markers

pytestmark = pytest.mark.filterwarnings("ignore::earnet.EarnetWarning")
SIGNAL = np.random.default_rng(0).normal(0, 20, (8, 600)).round(2)


@pytest.mark.parametrize(
    ("name", "shape", "sfreq", "first"),
    [
        ("openbci/v4-*", (8, 7500), 250, [61379.36, 49492.89]),
        ("openbci/v6-*", (8, 7500), 250, [61379.36, 49492.89]),
        ("openbci/v5-*", (16, 1265), 125, []),
        ("xdf/gusbamp*", (16, 10896), 256, []),
        ("xdf/clock*", (8, 27815), 100, []),
        ("xdf/minimal*", (3, 9), 10, []),
        ("edf-bdf/test_uneven*", (2, 11000), 100, []),
        ("brainvision/test.vhdr", (32, 7900), 1000, [-23.5]),
        ("brainvision/test_old*.vhdr", (29, 251), 250, [5.22]),
    ],
)
def test_real_files_read_as_they_should(real_data, name, shape, sfreq, first):
    raw = read_recording(next((real_data / "formats").glob(name)))
    x, found = 1e6 * raw.get_data(), markers(raw)
    assert (x.shape, raw.info["sfreq"]) == (shape, sfreq)
    np.testing.assert_allclose(x[: len(first), 0], first, atol=1e-3)
    if "v5" in name:
        assert np.logical_or(*flat_and_railed(x)).sum() == 14
    if "gusbamp" in name:
        own = found[~found["text"].str.match("ping|marker received")]
        assert len(own) == 12 and own["onset_s"].iloc[0] == pytest.approx(14.119, abs=0.002)
    if "clock" in name:
        assert (found["text"] != "BAD_gap").sum() == 175 and found["onset_s"].max() < 278.2


def board_text(layout, lost=()):
    rows = []
    for n in (n for n in range(600) if n not in lost):
        eeg, time, marker = [*map(str, SIGNAL[:, n])], 1.6e9 + (n // 10 + 1) * 0.04, 3 * (n == 500)
        rest = {
            "brainflow": ["0.0"] * 13 + [f"{time:.6f}", f"{marker:.1f}"],
            "v4": ["0", "0", "0", "12:00:53.329", f"{1000 * time:.0f}"],
            "v6": ["0", "0", f"{time:.3f}", str(marker), "12:00:53.329"],
        }[layout]
        rows.append(("\t" if layout == "brainflow" else ", ").join([str(n % 256), *eeg, *rest]))
    head = ["%OpenBCI Raw EEG Data", "%Number of channels = 8", "%Sample Rate = 250 Hz"]
    names = ["Sample Index", *(f"EXG Channel {n}" for n in range(8)), "Other", "Other"]
    names += ["Timestamp", "Marker Channel", "Timestamp (Formatted)"]
    return "\n".join({"brainflow": [], "v4": head, "v6": [*head, ", ".join(names)]}[layout] + rows)


@pytest.mark.parametrize("layout", ["brainflow", "v4", "v6"])
def test_boards_keep_samples_and_markers_in_place_across_lost_packets(tmp_path, layout):
    (tmp_path / "r.txt").write_text(board_text(layout, lost=range(250, 270)))
    with pytest.warns(EarnetWarning, match="20 sample"):
        raw = read_recording(tmp_path / "r.txt")
    expected = np.where((np.arange(600) - 250) // 20 == 0, np.nan, SIGNAL)
    np.testing.assert_allclose(1e6 * raw.get_data(), expected)
    assert raw.info["sfreq"] == 250
    assert markers(raw).values.tolist() == ([] if layout == "v4" else [[2, 0, "3"]])


@pytest.mark.parametrize(
    ("n_columns", "n_channels", "sfreq", "index"),
    [(15, 4, 200, 101 + np.arange(600) // 2 % 100), (32, 16, 125, 2 * np.arange(600) % 256)],
    ids=["ganglion", "daisy"],
)
def test_other_boards_count_packets_their_own_way(tmp_path, n_columns, n_channels, sfreq, index):
    rows, eeg = np.zeros((n_columns, 600)), np.resize(SIGNAL, (n_channels, 600))
    rows[0], rows[1 : n_channels + 1], rows[-2] = index, eeg, 1.7e9 + np.arange(600) / sfreq
    rows[-1, 2 * sfreq] = 3
    np.savetxt(tmp_path / "r.csv", rows.T, "%.6f", "\t")
    raw = read_recording(tmp_path / "r.csv")
    np.testing.assert_allclose(1e6 * raw.get_data(), eeg, atol=1e-6)
    assert (raw.info["sfreq"], markers(raw).values.tolist()) == (sfreq, [[2, 0, "3"]])


@pytest.mark.parametrize("layout", ["brainflow", "v4", "v6", "csv"])
def test_damaged_text_is_read_rightly_or_refused(tmp_path, layout):
    """One damaged line may cost itself, but never shifts or changes the others."""
    rng, outcomes = np.random.default_rng(1), set()
    lines = board_text("v6" if layout == "csv" else layout).split("\n")[:150]
    if layout == "csv":
        lines = ["time,a,b"] + [f"{n / 250},{a},{b}" for n, (a, b) in enumerate(SIGNAL[:2, :146].T)]
    for _ in range(80):
        damaged, place = list(lines), rng.choice([*range(6), *rng.integers(len(lines), size=6)])
        cut, junk = (
            rng.integers(len(damaged[place])),
            rng.choice([*',;\t"%-e\n', "", "nan", "9" * 30]),
        )
        damaged[place] = (
            damaged[place][:cut] + junk + damaged[place][cut + rng.choice([0, 1, 999]) :]
        )
        (tmp_path / "r.txt").write_text("\n".join(damaged))
        try:
            found = 1e6 * read_recording(tmp_path / "r.txt").get_data()
        except EarnetError:
            outcomes.add("refused")
            continue
        outcomes.add("read")
        row = next(
            n for n in range(2) if np.isclose(SIGNAL[n, :, None], found[0]).any(0).mean() > 0.9
        )
        assert np.isclose(SIGNAL[row, :, None], found[0]).any(0).sum() >= len(lines) - 6
        assert found.shape[1] < len(lines) + 256
    assert outcomes == {"read", "refused"}


def test_an_xdf_marker_after_an_hour_of_drift_lands_on_its_sample(tmp_path):
    stamps = 100 + np.arange(900_400) / 250.05
    streams = [("amp", 250, ["L1"], stamps, 0.01), ("m", 0, ["m"], stamps[[900_180]], ["go"])]
    raw = read_recording(write_xdf(tmp_path / "r.xdf", streams))
    assert raw.info["sfreq"] == 250 and raw.get_data()[0, 0] == pytest.approx(1e-5)
    assert 250 * markers(raw)["onset_s"][0] == pytest.approx(900_180, abs=0.01)


def wave(seconds):
    return 30 * np.sin(2 * np.pi * 11 * seconds) + 10 * np.sin(2 * np.pi * 29 * seconds)


def test_two_xdf_streams_come_onto_one_clock(tmp_path):
    ear, scalp = 5 + np.arange(8000) / 128.02, 6.3 + np.arange(30_000) / 499.9
    streams = [("ear", 128, ["L1"], ear, wave(ear)[:, None] / 1e3)]
    streams.append(
        ("cap", 500, ["Oz"], scalp, (wave(scalp) + 50 * np.sin(600 * scalp))[:, None] / 1e3)
    )
    with pytest.warns(EarnetWarning, match="correcting 356 ppm"):
        x = 1e6 * read_recording(write_xdf(tmp_path / "r.xdf", streams)).get_data(["L1", "Oz"])
    assert np.isnan(x[1, :166]).all()
    np.testing.assert_allclose(x[1, 200:7800], x[0, 200:7800], atol=0.1)
    assert read_recording(tmp_path / "r.xdf", stream="cap").info["sfreq"] == 500


def two_devices(codes):
    """The second starts 7.3 s earlier, runs 400 ppm fast, and misses two markers."""
    times = 3 + 4.0 * np.arange(len(codes))
    ear = as_raw(wave(np.arange(128 * 620) / 128)[None], ["L1"], 128)
    scalp = as_raw(wave(np.arange(250 * 640) / 250 / 1.0004 - 7.3)[None], ["Oz"], 250)
    ear.set_annotations(mne.Annotations(times, 0, codes))
    kept = np.delete(np.arange(len(codes)), [0, 70])
    texts = [f"Stimulus/S  {codes[k]}" for k in kept]
    return ear, scalp.set_annotations(mne.Annotations((times[kept] + 7.3) * 1.0004, 0, texts))


def test_two_files_are_aligned_by_their_markers():
    ear, scalp = two_devices(np.random.default_rng(0).choice(["1", "2", "3"], 150))
    with pytest.warns(EarnetWarning, match="148 shared markers, correcting 400 ppm.*residual"):
        x = 1e6 * join(ear, scalp, "a", "b").get_data()
    np.testing.assert_allclose(x[1], x[0], atol=0.1)
    with pytest.raises(EarnetError, match="cannot be aligned"):
        join(*two_devices(["1"] * 150), "a", "b")


def test_a_card_joins_two_devices_by_timestamps_and_reads_an_events_file(tmp_path):
    for name, start, rate, count in (("ear", 0, 128.03, 3000), ("cap", -2.2, 249.95, 7000)):
        seconds = start + np.arange(count) / rate
        columns = {"timestamp": 1.7e9 + seconds, "L1" if name == "ear" else "Oz": wave(seconds)}
        pd.DataFrame(columns).to_csv(tmp_path / f"{name}1.csv", index=False, float_format="%.5f")
    (tmp_path / "e1.csv").write_text("sample;value\n256;1\n1280;2\n")
    (tmp_path / "dataset.yaml").write_text(
        "files: 'ear{run}.csv'\nscalp_files: 'cap{run}.csv'\nevents: 'e{run}.csv'\n"
        "ear: auto\nscalp: Oz\nlabels: {1: 11, 2: 9}\nwindow: [0, 2]"
    )
    data = experiment(f"data.path={tmp_path}").data
    assert list(data.windows.table["onset_s"]) == [2, 10] and "by timestamps" in data.left_out[0][1]
    np.testing.assert_allclose(*data.windows.signals[1], atol=0.1)


@pytest.mark.parametrize("version", ["5", "7.3"])
def test_matlab_arrays(tmp_path, version):
    trigger, path = np.where(np.arange(600) // 10 == 30, 7.0, 0), tmp_path / "r.mat"
    names = np.array([f"L{n}" for n in range(8)], dtype=object)
    content = {
        "eeg": {"x": SIGNAL.T, "fs": 200.0, "clab": names},
        "y": trigger,
        "at": np.array([11.0, 21.0]),
    }
    (scipy.io.savemat if version == "5" else hdf5storage.savemat)(str(path), content)
    raw = read_recording(path, variables={"data": "eeg.x", "markers": "y"})
    np.testing.assert_allclose(1e6 * raw.get_data(), SIGNAL)
    assert (raw.ch_names[7], markers(raw).values.tolist()) == ("L7", [[1.5, 0, "7"]])
    listed = read_recording(path, variables={"markers": "at", "marker_samples": "at"})
    assert list(markers(listed)["onset_s"]) == [0.05, 0.1]
    with pytest.raises(EarnetError, match=r"Did you mean 'eeg\.x'"):
        read_recording(path, variables={"data": "eeg.X"})


def test_eeglab_files_and_mne_objects(tmp_path):
    raw = sine_recording()
    raw.export(tmp_path / "r.set", verbose="error")
    for found in (read_recording(tmp_path / "r.set"), read_recording(raw)):
        np.testing.assert_allclose(found.get_data(), raw.get_data(), atol=1e-10)
        assert list(markers(found)["text"]) == list(raw.annotations.description)
    epochs = mne.Epochs(raw, tmin=0, tmax=2, baseline=None, verbose="error")
    assert list(markers(read_recording(epochs))["text"]) == list(raw.annotations.description)


def test_only_the_cards_channels_are_loaded_and_keep_their_unit(tmp_path):
    write_study(tmp_path, files="r.edf", ear=["R1"], scalp=[], unit="nV")
    sine_recording().export(tmp_path / "r.edf", verbose="error")
    raw = experiment(f"data.path={tmp_path}", "model.method=ear").data.dataset.recordings[0].load()
    assert raw.ch_names == ["R1"]
    np.testing.assert_allclose(
        1e9 * raw.get_data(), 1e6 * sine_recording().get_data("R1"), atol=0.01
    )


@pytest.mark.parametrize("name", ["r.xdf", "r.mat"])
def test_a_foreign_file_gets_one_error(tmp_path, name):
    (tmp_path / name).write_bytes(b"not a recording" * 20)
    with pytest.raises(EarnetError, match="cannot be read"):
        read_recording(tmp_path / name)
