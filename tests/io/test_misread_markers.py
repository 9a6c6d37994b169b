"""Each way in which markers were once misread, on files that are written here."""

import csv
import warnings
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
import scipy.io
import soundfile
import yaml
from helpers import as_raw, experiment, quick_command, sine_recording
from hypothesis import given, settings
from hypothesis import strategies as st
from writers import write_brainvision, write_edf, write_xdf

import earnet
from earnet import EarnetError, EarnetWarning
from earnet.data.cutter import Cutter
from earnet.io.cards.card import load_card
from earnet.io.cards.dataset import Dataset
from earnet.io.cards.montage import ear_channels
from earnet.io.labels.breaks import breaks
from earnet.io.labels.events import add_events
from earnet.io.labels.hypnogram import read_hypnogram
from earnet.io.labels.markers import annotated_as_bad, marked_trials, markers
from earnet.io.labels.trial_checks import why_misread
from earnet.io.sound.envelope import read_envelope
from earnet.live.replay import Replay

SFREQ, SECONDS = 200, 60
ONSETS, CODES = 2.5 + 4 * np.arange(12), np.resize([3, 6, 6], 12)
LABELS = {"3": "left", "6": "right"}
TRIALS = [[onset, LABELS[str(code)]] for onset, code in zip(ONSETS, CODES, strict=True)]


def noise(count=1, seconds=SECONDS):
    return np.random.default_rng(0).normal(0, 20, (count, seconds * SFREQ)).round()


def line(onsets, codes, rest=0):
    values = np.full(SECONDS * SFREQ, float(rest))
    for onset, code in zip(onsets, codes, strict=True):
        values[round(onset * SFREQ) :][:5] += code
    return values


def table(path, delimiter=",", **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, delimiter=delimiter)
        writer.writerows([columns, *zip(*columns.values(), strict=True)])
    return path


def with_events(path, **options):
    return add_events(as_raw(noise(), ["L1"], SFREQ), path, **options)


def trials(raw, labels=LABELS):
    return marked_trials(raw, labels, None)[["onset_s", "label"]].round(3).values.tolist()


def bids(root, suffix="edf"):
    (root / "dataset_description.json").write_text("{}")
    (folder := root / "sub-x7/ses-b/eeg").mkdir(parents=True, exist_ok=True)
    return folder / f"sub-x7_ses-b_task-gaze_eeg.{suffix}"


def beside(path, suffix):
    return path.with_name(path.stem.replace("_eeg", f"_{suffix}.tsv"))


def loaded(root, **card):
    return Dataset.from_disk(root, {"ear": ["L1"]} | card).recordings[0].load()


def with_lines(**lines):
    info = mne.create_info(["L1", *lines], SFREQ, ["eeg", *["stim"] * len(lines)])
    return mne.io.RawArray(np.vstack([1e-6 * noise(), *lines.values()]), info, verbose="error")


def write_in_every_way(folder, onsets, durations, codes, delimiter):
    """Yield each way's name and recording, and whether it holds durations."""
    samples, ends = (onsets * SFREQ).round().astype(int), onsets + durations
    path = folder / "e.csv"
    ways = {
        "seconds": {"onset": onsets, "duration": durations},
        "ms": {"Start (ms)": samples * 5, "length_ms": (1000 * durations).round()},
        "samples": {"sample": samples, "duration_samples": (SFREQ * durations).round()},
        "thousands": {"sample": [f"{s:,}" for s in samples], "duration (s)": durations},
        "ends": {"begin": onsets, "stop": ends},
        "mm:ss": {"time": [f"0:{s:06.3f}" for s in onsets], "dur": durations},
        "reaction times": {"time": 0.3 + 0 * onsets, "onset": onsets, "duration": durations},
        "two that agree": {"time": onsets, "sample": samples, "duration_s": durations},
    }
    for name, times in ways.items():
        yield name, with_events(table(path, delimiter, condition=codes, **times)), True
    table(path, delimiter, wann=samples * 5, bis=(1000 * ends).round(), was=codes, wer=codes[::-1])
    named = {"time": "wann", "end": "bis", "label": "was", "unit": "ms"}
    yield "named in a card", with_events(path, columns=named), True
    pd.DataFrame({0: onsets, 1: ends, 2: codes}).to_csv(path, sep="\t", header=False, index=False)
    yield "Audacity", with_events(path), True
    notes = [(onset, str(code)) for onset, code in zip(onsets, codes, strict=True)]
    edf = write_edf(folder / "a.edf", {"L1": noise()}, SECONDS, notes=notes)
    yield "EDF+", earnet.read_recording(edf), False
    bdf = write_edf(bids(folder, "bdf"), {"L1": noise(), "Status": line(onsets, codes)}, SECONDS)
    yield "Status", earnet.read_recording(bdf), False
    table(beside(bdf, "events"), "\t", onset=onsets, duration=durations, value=codes)
    yield "BIDS and Status", loaded(folder), True
    marks = [("Comment", code, sample) for code, sample in zip(codes, samples, strict=True)]
    yield (
        "BrainVision",
        earnet.read_recording(write_brainvision(folder / "b.vhdr", noise(), marks)),
        False,
    )
    stamps = 50 + np.arange(SECONDS * SFREQ) / SFREQ
    streams = [("eeg", SFREQ, ["L1"], stamps, noise().T / 1000)]
    streams += [("cues", 0, ["m"], 50 + onsets, codes.astype(str))]
    yield "XDF", earnet.read_recording(write_xdf(folder / "a.xdf", streams)), False
    table(path, delimiter, time=stamps, L1=noise()[0], marker=line(onsets, codes).astype(int))
    yield "CSV", earnet.read_recording(path), False
    variables = {"x": noise(), "fs": SFREQ, "y": codes, "at": samples + 1}
    scipy.io.savemat(folder / "a.mat", variables)
    roles = {"data": "x", "markers": "y", "marker_samples": "at"}
    yield "MATLAB", earnet.read_recording(folder / "a.mat", variables=roles), False


@settings(max_examples=6, deadline=None, derandomize=True)
@given(seed=st.integers(0, 2**16), count=st.integers(2, 9), delimiter=st.sampled_from(",;\t"))
def test_trials_come_back_from_every_supported_way(tmp_path_factory, seed, count, delimiter):
    rng = np.random.default_rng(seed)
    onsets = 6 * np.arange(count) + rng.integers(20, 400, count) / SFREQ
    durations, codes = rng.integers(40, 600, count) / SFREQ, rng.choice([3, 6], count)
    folder = tmp_path_factory.mktemp("ways")
    for way, raw, lasts in write_in_every_way(folder, onsets, durations, codes, delimiter):
        read = marked_trials(raw, LABELS, None)
        assert list(read["label"]) == [LABELS[str(code)] for code in codes], way
        np.testing.assert_allclose(read["onset_s"], onsets, atol=1e-3, err_msg=way)
        assert not lasts or np.allclose(read["duration_s"], durations, atol=1e-3), way


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"time": 0.4 + 0 * ONSETS, "start": ONSETS, "label": CODES}, "'time' and 'start' could"),
        ({"onset": ONSETS, "cue": ["a"] * 12, "hand": ["b"] * 12}, "'cue' and 'hand' could"),
        ({"onset": ONSETS, "code": CODES, "value": 9 - CODES}, "'code' and 'value' could"),
        ({"sample": ONSETS, "label": CODES}, "not a whole number"),
        ({"sample": ["1.000", "2.000"], "label": [3, 6]}, "separator of thousands"),
        ({"sample": [0, 8000], "duration": [30, 20], "label": [3, 6]}, "seconds or samples"),
        ({"start": ONSETS, "end": ONSETS - 1, "label": CODES}, "before the row's start"),
        ({"onset": ONSETS, "response_time": ONSETS / 99}, "no column of labels"),
        ({"wann": ONSETS, "label": CODES}, "event_columns"),
    ],
)
def test_two_readings_are_refused_by_name(tmp_path, columns, message):
    with pytest.raises(EarnetError, match=message):
        with_events(table(tmp_path / "e.csv", ";", **columns))


@pytest.mark.parametrize("mark", [",", ".", " ", "'"])
@pytest.mark.parametrize(("name", "factor"), [("sample", SFREQ), ("onset_ms", 1000)])
def test_separators_of_thousands(tmp_path, mark, name, factor):
    onsets = np.r_[0.5, ONSETS]
    texts = [f"{round(onset * factor):,}".replace(",", mark) for onset in onsets]
    raw = with_events(table(tmp_path / "e.tsv", "\t", **{name: texts}, label=[1, *CODES]))
    assert trials(raw) == TRIALS


@pytest.mark.parametrize(("written", "seconds"), [(300, 1.5), (2, 2), (1.5, 1.5), ("NA", 0)])
def test_a_duration_beside_samples_has_the_unit_in_which_it_fits(tmp_path, written, seconds):
    path = table(tmp_path / "e.csv", sample=ONSETS * SFREQ, duration=[written] * 12, type=CODES)
    assert set(markers(with_events(path))["duration_s"]) == {seconds}


def test_no_row_is_passed_over_in_silence(tmp_path):
    path = table(tmp_path / "e.csv", ";", cue=["#a", "#b", "c", ""], onset=[1, 2, "n/a", 4])
    with pytest.warns(EarnetWarning) as caught:
        assert list(markers(with_events(path))["text"]) == ["#a", "#b"]
    assert "no time" in str(caught[0].message) and "no label" in str(caught[1].message)
    path.write_text("onset,label,response_time\n1,a,0.3\n#2,b,0.4\n# a note, of 3 words\n3,c,0.2")
    with warnings.catch_warnings(action="error"):
        assert list(markers(with_events(path))["text"]) == ["a", "c"]


def test_the_standard_column_wins_where_another_renumbers_it(tmp_path):
    path = table(tmp_path / "e.csv", onset=ONSETS, value=9 - CODES, trial_type=CODES)
    with pytest.warns(EarnetWarning, match="'value' uses the same codes as 'trial_type'"):
        assert trials(with_events(path)) == TRIALS


def test_one_event_from_several_sources_is_one_trial(tmp_path):
    bits = {f"STI00{k + 1}": 3 * (line(ONSETS, CODES).astype(int) >> k & 1) for k in range(3)}
    raw = with_lines(STI014=0.999999997 * line(ONSETS, CODES), **bits)
    assert trials(raw) == TRIALS
    add_events(raw, table(tmp_path / "e.csv", onset=ONSETS + 0.04, value=CODES))
    assert trials(raw) == [[round(onset + 0.04, 3), label] for onset, label in TRIALS]
    assert set(markers(with_lines(**bits))["text"]) == {*bits}  # and not the 3 of their level


@pytest.mark.parametrize("level", [3.3, 3 + np.random.default_rng(0).integers(0, 9, 12_000)])
def test_a_line_of_volts_is_no_code(tmp_path, level):
    volts = line(ONSETS + 1, [level] * 12) if np.isscalar(level) else level
    with_lines(STI=line(ONSETS, CODES), Light=volts).save(tmp_path / "a_raw.fif", verbose="error")
    with pytest.warns(EarnetWarning, match="Light holds volts"):
        assert trials(earnet.read_recording(tmp_path / "a_raw.fif")) == TRIALS


@pytest.mark.parametrize(("name", "rest"), [("Trig1", -(2**22)), ("HardwareMarker", 0)])
def test_trigger_channels_within_an_lsl_stream(tmp_path, name, rest):
    rows = np.c_[noise()[0] / 1000, line(ONSETS, CODES, rest)]
    rows[5000:, 1] += 2**20 * bool(rest)
    streams = [("amp", SFREQ, ["L1", name], np.arange(len(rows)) / SFREQ, rows)]
    raw = earnet.read_recording(write_xdf(tmp_path / "a.xdf", streams))
    assert raw.ch_names == ["L1"] and trials(raw) == TRIALS and len(markers(raw)) == 12


def test_a_clock_that_steps_back_by_days_keeps_the_markers_on_both_sides(tmp_path):
    def stamped(seconds):
        return 900_000 + seconds - 200_000 * (seconds >= 30)

    streams = [("amp", SFREQ, ["L1"], stamped(np.arange(12_000) / SFREQ), noise().T / 1000)]
    streams += [("cues", 0, ["m"], stamped(ONSETS), CODES.astype(str))]
    with pytest.warns(EarnetWarning, match="step back"):
        assert trials(earnet.read_recording(write_xdf(tmp_path / "a.xdf", streams))) == TRIALS


@pytest.mark.filterwarnings("ignore::earnet.EarnetWarning")
def test_bids_keeps_all_that_the_plain_reader_knows(tmp_path):
    marks = [("New Segment", "", 0), ("New Segment", "", 5000), ("Stimulus", "S 99", 100)]
    path = write_brainvision(bids(tmp_path, "vhdr"), noise(3), marks, points_to="before")
    kinds = {"name": ["L3", "L2", "L1"], "type": ["MISC", "EEG", "EEG"]}
    table(beside(path, "channels"), "\t", **kinds, status=["good", "bad", "good"])
    columns = {"onset": [*ONSETS, "n/a"], "event_type": [*CODES, 3], "ease": [*range(13)]}
    table(tmp_path / "task-gaze_events.tsv", "\t", **columns)
    raw = loaded(tmp_path, ear=["L1", "L2"], target="ease")
    assert trials(raw) == TRIALS and list(breaks(raw)) == [5000] and raw.info["bads"] == ["L2"]
    assert markers(raw)["text"].str.startswith("ease=").sum() == 12
    assert Dataset.from_disk(tmp_path, {}).card.ear == ["L1", "L2"]


def test_bids_events_are_found_by_type_or_by_value(tmp_path):
    path = write_edf(bids(tmp_path), {"L1": noise()}, SECONDS)
    kinds, values = [LABELS[str(code)] for code in CODES], 10 * CODES + np.arange(12) % 2
    table(beside(path, "events"), "\t", onset=ONSETS, trial_type=kinds, value=values)
    raw = loaded(tmp_path)
    by_value = {str(value): LABELS[str(value // 10)] for value in values}
    by_both = {f"{name}/{value}": name for value, name in by_value.items()}
    by_type = {name: name for name in kinds}
    for labels in (by_type, by_value, by_both, by_type | by_value):
        assert trials(raw, labels) == TRIALS


def test_other_sensors_and_lettered_caps_are_no_ears():
    assert ear_channels(["Erg1", "Erg2", "TP9", "ERG"]) == ["ERG"]
    assert ear_channels(["A1", "A2", "A3", "B1"]) == [] != ear_channels(["A1", "A2", "Cz"])


def test_a_class_may_start_with_bad():
    raw = sine_recording().set_annotations(mne.Annotations([1, 3], 1, ["badminton", "BAD_eye"]))
    assert annotated_as_bad(raw, {"badminton": "sport"}).sum() == 128
    assert annotated_as_bad(raw).sum() == 256


@pytest.mark.parametrize(
    ("onsets", "durations", "start", "words"),
    [
        (ONSETS / 1000, 2, 0, "pile up"),
        (ONSETS * 1000, 2, 0, "lie outside"),
        (ONSETS, 400, None, "outlast"),
        (ONSETS, 10, 0, "overlap"),
        (np.repeat(ONSETS[:6], 2) + np.resize([0, 0.15], 12), 2, 0, "together with another"),
        (ONSETS, 4, None, None),
        (10 + np.arange(12) / 8, 0.8, 0, None),  # evoked responses overlap
    ],
)
def test_trials_that_show_a_misread(onsets, durations, start, words):
    spans = pd.DataFrame({"onset_s": onsets, "duration_s": float(durations), "label": CODES})
    reason = why_misread(spans, SECONDS, start)
    assert words in reason if words else not reason


def test_a_study_and_describe_say_that_markers_were_misread(tmp_path):
    write_edf(tmp_path / "a.edf", {"L1": noise()}, SECONDS)
    table(tmp_path / "e.csv", onset=ONSETS, duration=[300] * 12, label=CODES)
    card = {"files": "a.edf", "events": "e.csv", "ear": ["L1"], "labels": {3: 10, 6: 12, 7: 12}}
    (tmp_path / "dataset.yaml").write_text(yaml.safe_dump(card) + "bad_during: cough, 3x")
    with pytest.raises(EarnetError, match=r"seem misread.*outlast"):
        experiment(f"data.path={tmp_path}", name="ssvep_calibrated")
    shown = quick_command("earnet.describe", f"input={tmp_path}", cwd=tmp_path).stdout
    assert all(text in shown for text in ("seem misread", "'cough'", "'3x'", "marker '7'"))
    assert f"10 ..{'#' * 58} 4 of 300 s" in shown


def card_of(folder, text):
    (folder / "dataset.yaml").write_text(f"files: 's{{subject}}.edf'\near: L1, L2\n{text}")
    return load_card(folder, {})[0]


def test_cards_as_people_type_them(tmp_path):
    card = card_of(tmp_path, "bad_after: 'a, b'\nexclude: x, y\nlabels:\n  1: up #hand\n  2: '#2'")
    assert (card.ear, card.bad_after, [*card.exclude]) == (["L1", "L2"], ["a, b"], ["x", "y"])
    assert card.labels == {"1": "up", "2": "#2"}
    assert card_of(tmp_path, "scalp: &s [Oz]\nreference: *s").reference == ["Oz"]
    for text, message in {
        "labels:\n  1: cue #1\n  2: cue #2": "in quotes",
        "labels:\n  1: cue #up\n  2: cue #down": "in quotes",
        "scalp: [&a [x, x], &b [*a, *a]]": "aliases",
        "events: e.csv\nevent_columns: {unit: sek}": "Choose from",
        "hypnogram_columns: {time: t}": "needs 'hypnograms'",
    }.items():
        with pytest.raises(EarnetError, match=message):
            card_of(tmp_path, text)
    write_edf(tmp_path / "sxa.edf", {"L1": noise()}, SECONDS)
    card_of(tmp_path, "exclude: xb")
    assert "subject 'xb'" in Dataset.from_disk(tmp_path, {}).orphans[0][1]


NIGHT = ["", "W", "W", "N2", "", "N3", "N3", "REM"]
ROWS = [(20 * k, 20 * k + 20, stage) for k, stage in enumerate(NIGHT)]


def lines(form, first=""):
    return first + "\n".join(form.format(*row) for row in ROWS if row[2])


@pytest.mark.parametrize(
    ("name", "text", "columns"),
    [
        ("h.txt", "\n".join(NIGHT) + "\n\n", {}),
        ("h.csv", lines("{2};{0};{1}", "stage;begin;end\n"), {}),
        ("h.txt", lines("{0}\t{1}\t{2}"), {}),
        ("h.annot", lines("{2}\t.\t{0}\t{1}", "class\tchannel\tstart\tstop\nsnore\t.\t3\t5\n"), {}),
        ("h.txt", "EPOCH=20.0s\nSTART=2020/01/01-23:50:20 (UTC)\nW\nW\nN2\n?\nN3\nN3\nR", {}),
        ("h.tsv", lines("{0}\t20\t0\t{2}", "onset\tduration\toffset\tstage_hum\n"), {}),
        (
            "h.csv",
            lines("{0},{1},{2},W", "von,bis,ich,du\n"),
            {"time": "von", "end": "bis", "label": "ich"},
        ),
        (
            "h.json",
            "[[" + lines('{{"start": {0}, "end": {1}, "stage": "{2}"}},')[:-1] + "], []]",
            {},
        ),
        (
            "h.xml",
            lines(
                "<epoch><epoch_start>{0}</epoch_start><epoch_end>{1}</epoch_end><stage>{2}</stage>"
                "</epoch>",
                "<a><rater name='x'/><rater name='y'>",
            )
            + "</rater></a>",
            {"label": "y"},
        ),
    ],
)
def test_the_layouts_of_scoring_programs(tmp_path, name, text, columns):
    (tmp_path / name).write_text(text)
    began = pd.Timestamp("2020-01-01 23:50").to_pydatetime()
    epochs = read_hypnogram(tmp_path / name, 20, {}, began, 160, columns=columns)
    scored = epochs[epochs["label"] != ""]
    assert scored[["onset_s", "label"]].values.tolist() == [[a, s] for a, _, s in ROWS if s]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lines("{0},{2}", "zeit,stage\n"), "'zeit' is unclear"),
        (lines("{0},{2},W", "onset,stage_hum,stage_ai\n"), "'stage_hum' and 'stage_ai'"),
        ("W\n\nW\n\n\nN2\nN2\n\nR\nR", "blank lines, such as line 2"),
    ],
)
def test_a_hypnogram_with_two_readings_is_refused(tmp_path, text, message):
    (tmp_path / "h.csv").write_text(text)
    with pytest.raises(EarnetError, match=message):
        read_hypnogram(tmp_path / "h.csv", 20, {}, None, 160)


@pytest.mark.filterwarnings("ignore::earnet.EarnetWarning")
@pytest.mark.parametrize("is_turned", [False, True])
def test_matlab_cells_of_trials(tmp_path, is_turned):
    lengths = [300, 500, 410]
    cell, times = np.empty(3, object), np.empty(3, object)
    cell[:] = [noise(2)[:, :n].T if is_turned else noise(2)[:, :n] for n in lengths]
    times[:] = [np.arange(n) / SFREQ - 0.5 for n in lengths]
    fields = {"trial": cell, "time": times, "fsample": SFREQ, "trialinfo": [3, 6, 3]}
    fields |= {"label": np.array(["R1", "R2"], object), "sampleinfo": np.ones((3, 2))}
    scipy.io.savemat(tmp_path / "a.mat", {"ft": fields})
    raw = earnet.read_recording(tmp_path / "a.mat")
    assert (raw.ch_names, raw.n_times, list(breaks(raw))) == (["R1", "R2"], 1210, [300, 800])
    assert trials(raw) == [[0.5, "left"], [2, "right"], [4.5, "left"]]


def test_channels_of_a_sound_do_not_cancel(tmp_path):
    sound = np.random.default_rng(0).normal(0, 0.1, 16_000) * np.abs(
        np.sin(np.arange(16_000) / 900)
    )
    for name, sign in (("same", 1), ("inverted", -1)):
        soundfile.write(tmp_path / f"{name}.wav", np.c_[sound, sign * sound], 8000, "FLOAT")
    same, inverted = (read_envelope(tmp_path / f"{n}.wav").values for n in ("same", "inverted"))
    np.testing.assert_allclose(inverted, same, atol=1e-6)


@pytest.mark.filterwarnings("ignore::earnet.EarnetWarning")
@pytest.mark.parametrize("seed", range(4))
def test_short_stretches_with_long_gaps_keep_their_rate_and_breaks(tmp_path, seed):
    """As from a Muse, whose packets of 12 samples are stamped with some jitter."""
    rng = np.random.default_rng(seed)
    lengths, gaps = 12 * rng.integers(70, 110, 10), [9, 700, 12, 300, 15, 90, 400, 60, 200]
    starts = np.cumsum([0, *(lengths[:-1] / 256 + gaps)])
    parts = [
        start + np.arange(n) / 256 + rng.normal(0, 0.012, n // 12).repeat(12)
        for start, n in zip(starts, lengths, strict=True)
    ]
    stamps = 1.6e9 + np.concatenate(parts).round(3)
    raw = earnet.read_recording(
        table(tmp_path / "a.csv", timestamps=stamps, L1=noise()[0, : len(stamps)])
    )
    assert raw.info["sfreq"] == pytest.approx(256, abs=0.3)
    n_before = np.isfinite(raw.get_data()[0]).cumsum()[breaks(raw) - 1]
    assert list(n_before) == list(lengths.cumsum()[:-1])


@pytest.mark.parametrize("rounded", [np.round, np.floor])
@pytest.mark.parametrize("start", [0, 0.3])
def test_timestamps_in_whole_seconds(tmp_path, rounded, start):
    stamps = rounded(1.6e9 + start + np.arange(1000) / 250)
    raw = earnet.read_recording(table(tmp_path / "a.csv", timestamp=stamps, L1=noise()[0, :1000]))
    assert (raw.info["sfreq"], raw.n_times) == (pytest.approx(250, abs=0.3), 1000)


@pytest.mark.filterwarnings("ignore::earnet.EarnetWarning")
def test_a_window_that_reaches_into_a_long_gap_is_not_bridged():
    decoder = earnet.load(
        Path(__file__).parents[1] / "checkpoints/v1_pipeline.ckpt"
    ).without_guard()
    raw = sine_recording().set_annotations(mne.Annotations([12], 0, "BAD_gap"))
    raw[:, 128 * 6 - 9 : 128 * 12] = np.nan
    start = 6 - decoder.spec.duration
    cuts = Cutter(raw, "it", decoder.spec, False).each([(s, 6 - start) for s in (start - 1, start)])
    assert [cut.reason for cut in cuts] == ["", "spans a break in time"]
    chunks = [chunk.samples.shape[1] for chunk in Replay(raw, real_speed=False)]
    assert chunks[0] == 128 * 12 and sum(chunks) == raw.n_times
