import numpy as np
import pytest

from earnet import EarnetError, EarnetWarning
from earnet.io.labels.hypnogram import read_hypnogram
from earnet.io.labels.stages import sleep_statistics

NIGHT = ["W", "W", "N1", "", "N2", "N3", "N3", "REM"]
CODES = {"1": "W", "2": "REM", "3": "N1", "4": "N2", "5": "N3"}


def read(folder, text, labels=None, encoding="utf-8", epoch=30):
    (folder / "h.txt").write_bytes(text.encode(encoding))
    return read_hypnogram(folder / "h.txt", epoch, labels or {})


def rows(form, delimiter=","):
    lines = [form.format(n=n + 1, s=30 * n, stage=stage or "?") for n, stage in enumerate(NIGHT)]
    return "\n".join(lines).replace(",", delimiter)


@pytest.mark.parametrize(
    "text",
    [
        rows("{stage}"),
        "wake\r\nSleep stage W\r\n\r\nStage 1\r\nMT\r\nNREM 2\r\nS4\r\nsws\r\nR\r\n\r\n",
        "# scored twice\nStage\n" + rows('"{stage}"'),
        rows("{n},{stage}"),
        rows("{s} {stage}"),
        rows("{s},30,{stage}", "\t"),
        "Night 1;;\nepoch;stage;note\n" + rows("{n},{stage},", ";"),
        "onset_s,duration_s,label,score_W\n" + rows("{s},30,{stage},0.5").replace("?", ""),
        "onset\tduration\ttrial_type\n0\t60\tW\n12\t3\tArousal\n60\t30\tN1\n120\t30\tN2\n"
        "150\t60\tN3\n171\t2\tMovement\n210\tn/a\tREM",
        "time,stage\n0:00:00,W\n0:01:00,N1\n0:01:30,?\n0:02:00,N2\n0:02:30,N3\n0:03:30,REM",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_layouts_and_spellings_give_the_same_night(tmp_path, text, encoding):
    epochs = read(tmp_path, text, encoding=encoding)
    assert list(epochs["label"]) == NIGHT
    assert list(epochs["onset_s"]) == list(range(0, 240, 30))


def test_numeric_codes_need_labels_and_others_are_unscored(tmp_path):
    text = "1\n1.0\n3\n7\n4\n5\n5\n2"
    with pytest.raises(EarnetError, match="Add labels"):
        read(tmp_path, text)
    with pytest.warns(EarnetWarning, match=r"code\(s\) 7"):
        assert list(read(tmp_path, text, CODES)["label"]) == NIGHT


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("W\nN22\nN2", "line 2: 'N22'"),
        ("W\n#VALUE!\nN2", "line 2"),
        ("", "no sleep stage"),
        ("onset,stage\n0,W\n20,W\n40,N1", "Set epoch"),
        ("time,stage\n22:30:00,W\n22:30:30,W", "seconds from the start"),
        ("W,N1\nW,N2", "add a header"),
        ("scoring1,scoring2\nW,N1", "each scorer a file"),
        ("onset,stage\n0,W\n1e12,N1", "30 days"),
    ],
)
def test_what_cannot_be_read_is_explained(tmp_path, text, message):
    with pytest.raises(EarnetError, match=message):
        read(tmp_path, text)


@pytest.mark.filterwarnings("ignore::earnet.EarnetWarning")
def test_any_text_gives_epochs_or_a_clear_error(tmp_path):
    rng, outcomes = np.random.default_rng(0), set()
    pieces = ["W", "N2", "1", "30", "-5", "onset", "stage", "duration", '"', *",;\t \n\n\n\n"]
    for _ in range(400):
        try:
            epochs = read(tmp_path, "".join(rng.choice(pieces, rng.integers(1, 12))), CODES)
            outcomes.add(set(epochs["label"]) <= {"W", "N2", ""})
        except EarnetError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


def test_the_real_edf_hypnogram(real_data):
    stages = read_hypnogram(real_data / "formats/edf-bdf/SC4001EC-Hypnogram.edf", 30, {})["label"]
    assert (stages != "W").idxmax() * 30 == 30_630
    assert set(stages) == {"W", "N1", "N2", "N3", "REM"}


@pytest.mark.filterwarnings("ignore::earnet.EarnetWarning")
def test_every_real_bids_hypnogram_keeps_its_onsets_and_codes(real_data):
    files = sorted((real_data / "bids").rglob("*[sS]coring*events.tsv"))
    assert len(files) > 20
    for file in files:
        onsets, _, codes = np.loadtxt(file, skiprows=1, usecols=(0, 1, 2), delimiter="\t").T
        expected = [CODES.get(f"{code:g}", "") for code in codes]
        epochs = read_hypnogram(file, 30, CODES)
        np.testing.assert_allclose(epochs["onset_s"], onsets, atol=0.01)
        assert list(epochs["label"]) == expected, file


@pytest.mark.parametrize(
    "text",
    [
        "W\nN2\n" * 20,
        "epoch,stage\n" + "".join(f"{n + 1},W\n" for n in range(40)),
        "stage,duration\nW,600\nN2,600",
    ],
)
@pytest.mark.parametrize("n_recorded", [34, 46, 400])
def test_a_list_with_no_times_must_fit_its_recording(tmp_path, text, n_recorded):
    (path := tmp_path / "h.txt").write_text(text)
    with pytest.raises(EarnetError, match=f"40 epochs with no times.*has {n_recorded}"):
        read_hypnogram(path, 30, {}, None, 30 * n_recorded)
    assert len(read_hypnogram(path, 30, {}, None, 30 * n_recorded, start_is_known=True)) == 40
    assert len(read_hypnogram(path, 30, {}, None, 30 * 35)) == 40


def test_times_or_padding_let_a_hypnogram_have_another_length(tmp_path):
    (path := tmp_path / "h.txt").write_text("onset,duration,stage\n0,600,W\n600,600,N2")
    assert len(read_hypnogram(path, 30, {}, None, 12_000)) == 40
    path.write_text("W\nN2\n" * 20 + "?\n" * 9)
    assert len(read_hypnogram(path, 30, {}, None, 1200)) == 49


def test_sleep_statistics():
    night = ["W"] * 4 + ["N1", "N2", "W", "W", "", "N2", "N3", "REM", "W"]
    assert sleep_statistics(night, 30) == {
        "recording_min": 6.5,
        "unscored_min": 0.5,
        "sleep_time_min": 2.5,
        "efficiency": 5 / 13,
        "latency_min": 2,
        "rem_latency_min": 3.5,
        "wake_after_onset_min": 1,
        "share_N1": 0.2,
        "share_N2": 0.4,
        "share_N3": 0.2,
        "share_REM": 0.2,
    }
    assert np.isnan(sleep_statistics(["W"], 30)["latency_min"])
