import mne
import numpy as np
import pytest
from helpers import STIMULI, as_raw, changed, sine_recording

from earnet import EarnetError, EarnetWarning, read_recording
from earnet.io.labels.markers import marked_trials, markers

LABELS = {str(code): str(hertz) for code, hertz in STIMULI.items()}


def export(raw, path):
    if path.suffix == ".fif":
        raw.save(path, verbose="error")
    else:
        raw.export(path, verbose="error")
    return path


@pytest.mark.parametrize("name", ["r.edf", "r.vhdr", "r.fif"])
def test_mne_formats_keep_samples_and_trials_and_take_a_corrected_unit(tmp_path, name):
    raw = sine_recording()
    read = read_recording(export(raw, tmp_path / name))
    np.testing.assert_allclose(read.get_data(), raw.get_data(), atol=1e-8)
    assert marked_trials(read, LABELS, None).equals(marked_trials(raw, LABELS, None))

    factor = 1e3 if name == "r.fif" else 1e-3  # FIF stores volts, the others microvolts
    wrong = export(changed(raw, lambda microvolts: microvolts * factor), tmp_path / f"wrong_{name}")
    with pytest.warns(EarnetWarning, match="unit"):
        read_recording(wrong)
    restated = read_recording(wrong, unit="mV")
    np.testing.assert_allclose(restated.get_data(), raw.get_data(), atol=1e-8)


def test_a_corrected_rate_keeps_markers_on_their_samples(tmp_path):
    raw = sine_recording().crop(tmin=0.5)
    read = read_recording(export(raw, tmp_path / "r.fif"), sfreq=256)
    assert read.info["sfreq"] == 256
    np.testing.assert_allclose(markers(read)["onset_s"][:2] * 256, [64, 448])


def test_a_trigger_channel_gives_markers():
    codes = np.zeros((1, 500))
    codes[0, 100:105], codes[0, 300:305] = 2, 1
    raw = as_raw(np.zeros((1, 500)), ["L1"], 100)
    raw.add_channels([mne.io.RawArray(codes, mne.create_info(["STI"], 100, "stim"), verbose=False)])
    trials = marked_trials(raw, LABELS, [0.5, 1.5])
    assert trials.to_numpy().tolist() == [[1.5, 1, "9.25"], [3.5, 1, "12"]]


@pytest.mark.parametrize("name", ["r.edf", "r.fif", "r.vhdr", "r.docx"])
def test_a_damaged_or_foreign_file_gets_one_error(tmp_path, name):
    (tmp_path / name).write_bytes(b"not a recording")
    with pytest.raises(EarnetError, match="cannot be read"):
        read_recording(tmp_path / name)


def test_a_truncated_edf_warns(tmp_path):
    path = export(sine_recording(), tmp_path / "r.edf")
    path.write_bytes(path.read_bytes()[:-5000])
    with pytest.warns(EarnetWarning) as caught:
        read_recording(path)
    assert any("file size" in str(warning.message) for warning in caught)


def test_real_device_files(real_data):
    vision = read_recording(real_data / "formats/brainvision/test.vhdr")
    assert vision.get_data("FP1")[0, 0] == pytest.approx(-23.5e-6)
    assert marked_trials(vision, {"S253": "a"}, None)["onset_s"][0] == pytest.approx(0.486)
    biosemi = markers(read_recording(real_data / "formats/edf-bdf/test.bdf"))
    assert list(biosemi[biosemi["text"] == "128"]["onset_s"] * 2048) == [589]
