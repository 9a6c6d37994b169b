import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import changed, experiment, sine_recording, write_study

from earnet import EarnetError
from earnet.describe import describe
from earnet.io.cards.card import load_card
from earnet.io.cards.draft import guess_pattern, pattern_beside
from earnet.io.cards.pattern import find_files
from earnet.io.labels.markers import near_misses
from earnet.io.reading import Reading


@pytest.mark.parametrize(
    ("names", "pattern"),
    [
        (
            "s1/ses1_run1.edf s1/ses2_run1.edf s2/ses1_run2.edf",
            "s{subject}/ses{session}_run{run}.edf",
        ),
        ("P01_rest.csv P01_task.csv P02_rest.csv", "P{subject}_{label}.csv"),
        ("ann/1.xdf ann/2.xdf bob/1.xdf", "{subject}/{run}.xdf"),
        ("ann.edf bob.edf cem.edf", "{subject}.edf"),
        ("d_21.20.04.csv d_21.22.51.csv d_22.25.17.csv d_23.25.19.csv", "d_{run}.csv"),
        ("first.bdf second_try.bdf", "{run}.bdf"),
        ("only.edf", "only.edf"),
        ("like-3.csv like-4.csv dislike-3.csv", "{label}-{run}.csv"),
        ("eyes_open-1.csv rest-1.csv rest-2.csv", "{label}-{run}.csv"),
        ("ann-calm-1.csv ann-busy-2.csv bob-calm-1.csv", "{subject}-{label}-{run}.csv"),
        ("2020-01-01/1.edf 2020-01-02/2.edf", "{session}/{run}.edf"),
        ("20200101_rest.edf 20200102_task.edf", "{run}_{label}.edf"),
        ("2020-01/a1.edf 2020-02/a2.edf", "{session}/a{run}.edf"),
        ("2020/01/r.edf 2020/02/r.edf", "2020/{session}/r.edf"),
        ("2020-01-01/a.edf 2020-01-02/b_2.edf", "{session}/{run}.edf"),
    ],
)
def test_patterns_are_guessed_from_names(names, pattern):
    assert guess_pattern(names.split()) == pattern


def test_a_folder_is_described_and_its_card_drafted_once(tmp_path, capsys):
    runs = {
        "s1_run1": sine_recording(),
        "s2_run2": changed(sine_recording(), lambda x: x * [[1], [0], [1]]),
    }
    card = write_study(tmp_path, runs) / "dataset.yaml"
    card.unlink()
    (tmp_path / "notes.txt").write_text("It went well.")
    describe(tmp_path, None, Reading())
    shown = capsys.readouterr().out
    for part in (
        "at 128 Hz",
        "L1, R1, Oz",
        "'1' x3",
        "R1 is flat or railed 100%",
        "notes.txt\n  problem",
    ):
        assert part in shown
    drafted = load_card(tmp_path, {})[0]
    assert (drafted.files, drafted.ear, drafted.scalp) == (
        "s{subject}_run{run}_eeg.fif",
        ["L1", "R1"],
        ["Oz"],
    )
    card.write_text(mine := card.read_text().replace("'1': '1'", "'1': twelve"))
    describe(tmp_path, None, Reading())
    describe(tmp_path / "s1_run1_eeg.fif", card, Reading())
    assert "'twelve' x6" in capsys.readouterr().out and card.read_text() == mine


def test_a_draft_says_what_it_left_aside(tmp_path):
    columns = ["time", "ch1", "ch2", "ch1_filtered", "gaze_x", "Right AUX"]
    for seed, name in enumerate(["like-3.csv", "dislike-4.csv", "neutral-1.csv", "old/a.tsv"]):
        table = pd.DataFrame(np.random.default_rng(seed).normal(0, 9, (500, 6)), columns=columns)
        (tmp_path / name).parent.mkdir(exist_ok=True)
        table.assign(time=np.arange(500) / 250).to_csv(tmp_path / name, index=False)
    describe(tmp_path, None, Reading())
    card, text = load_card(tmp_path, {})[0], (tmp_path / "dataset.yaml").read_text()
    assert (card.files, card.ear) == ("{label}-{run}.csv", ["ch1", "ch2"])
    assert "aside: ch1_filtered, gaze_x, Right AUX" in text and "aside: old/*.tsv (1)" in text


def test_a_table_of_markers_is_drafted_as_events(real_data, tmp_path):
    for number in (1, 11):
        for end in ("ExG.csv", "Marker.csv"):
            shutil.copy(real_data / f"faults/device-clock_{end}", tmp_path / f"r{number}_{end}")
    describe(tmp_path, None, Reading())
    card = load_card(tmp_path, {})[0]
    assert (card.events, list(card.labels)) == ("r{run}_Marker.csv", ["sw_1", "sw_2"])


@pytest.mark.parametrize(
    ("text", "key", "is_slip"),
    [
        *[(text, "flicker", True) for text in ("flicker.", "flickr", "filcker", "flickers")],
        *[(text, "flicker", False) for text in ("Flicker", "flicker_end", "flicker2")],
        ("task_a", "task_b", False),
        ("-1", "1", False),
        ("1.5", "15", False),
    ],
)
def test_a_marker_that_nearly_matches_a_label_is_reported(text, key, is_slip):
    assert bool(near_misses([text, key], {key: "a"})) == is_slip


def test_slips_and_exclusions_reach_the_report(tmp_path):
    raw = sine_recording()
    raw.annotations.append(0.1, 0, "1.?")
    write_study(tmp_path, {f"s{n}_run1": sine_recording(n) for n in (2, 3)} | {"s1_run1": raw})
    notes = experiment(f"data.path={tmp_path}").data.left_out
    assert any("'1.?' are not in labels" in what for _, what in notes)
    kept = experiment(f"data.path={tmp_path}", "data.exclude=[2]").data
    assert kept.dataset.subjects == ["1", "3"] and "subject 2" in dict(kept.left_out)


def test_a_misspelt_label_gets_the_nearest_marker(tmp_path):
    raw = sine_recording()
    raw.annotations.rename({"1": "left", "2": "right"})
    write_study(tmp_path, {"s1_run1": raw}, labels={"left": 12, "rigth": 9.25})
    with pytest.raises(EarnetError, match="No marker is 'rigth': did you mean 'right'"):
        experiment(f"data.path={tmp_path}")


def test_hypnograms_are_found_beside_their_recordings(tmp_path):
    for subject in (1, 2):
        raw = sine_recording().set_annotations(None)
        raw.export(tmp_path / f"s{subject}.edf", verbose="error")
        (tmp_path / f"s{subject}_stages.txt").write_text("W\nN1\nN2")
    describe(tmp_path, None, Reading())
    assert load_card(tmp_path, {})[0].hypnograms == {"scorer": "s{subject}_stages.txt"}


def test_a_hypnograms_pattern_takes_the_fields_of_its_recordings():
    names, recordings = ["SC4001EC-H.edf", "SC4011EH-H.edf"], [{"run": "4001"}, {"run": "4011"}]
    assert pattern_beside(names, recordings) == "SC{run}*-H.edf"


@pytest.mark.parametrize(
    ("pattern", "fields"),
    [
        ("SC4{subject:2}{session}E*.edf", {"subject": "01", "session": "2"}),
        ("SC4{subject}{session:1}E*.edf", {"subject": "01", "session": "2"}),
        ("SC{subject}*.edf", {"subject": "4012"}),
        ("*{run}.edf", {"run": "10"}),
        ("{subject}{run}E_10.edf", {"subject": "SC", "run": "4012"}),
    ],
)
def test_fields_that_meet_divide_no_number(tmp_path, pattern, fields):
    (tmp_path / "SC4012E_10.edf").touch()
    assert find_files(tmp_path, pattern) == {"SC4012E_10.edf": fields}
    with pytest.raises(EarnetError, match="Give a width"):
        find_files(tmp_path, "SC4{subject}{session}E_10.edf")


def test_a_misspelt_scalp_channel_gets_the_nearest_one(tmp_path):
    with pytest.raises(EarnetError, match="Did you mean 'Oz'"):
        experiment(f"data.path={write_study(tmp_path, scalp=['Ozz'])}")
