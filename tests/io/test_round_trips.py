"""What is written in any of the text layouts that we parse comes back the same."""

import csv
import io
import json

import numpy as np
import pytest
from helpers import as_raw
from hypothesis import given, settings
from hypothesis import strategies as st

from earnet import read_recording
from earnet.io.labels.breaks import breaks
from earnet.io.labels.events import add_events
from earnet.io.labels.hypnogram import read_hypnogram
from earnet.io.labels.markers import markers

pytestmark = pytest.mark.filterwarnings("ignore::earnet.EarnetWarning")
quick = settings(max_examples=40, derandomize=True, deadline=None, database=None)
saving = st.tuples(
    st.sampled_from([",", ";", "\t"]),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("round_trips")


def save(path, rows, delimiter, line_end, encoding):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=line_end).writerows(rows)
    path.write_bytes(text.getvalue().encode(encoding))
    return path


@quick
@given(
    layout=st.sampled_from(["csv", "brainflow", "openbci", "neurosity", "unicorn"]),
    seed=st.integers(0, 999),
    gap=st.tuples(st.integers(50, 350), st.sampled_from([0, 10, 23])),
    marked=st.integers(0, 399),
    saved=saving,
)
def test_recordings(folder, layout, seed, gap, marked, saved):
    x = np.random.default_rng(seed).normal(0, 30, (400, 8)).round(2)
    places, names = (
        np.arange(400) + gap[1] * (np.arange(400) >= gap[0]),
        [f"EEG {n}" for n in range(1, 9)],
    )
    head, row = {
        "csv": ([["time", *names, "marker"]], lambda p, x, m: [p / 250, *x, m]),
        "brainflow": ([], lambda p, x, m: [p % 256, *x, *[0] * 13, 1.7e9 + p / 250, m]),
        "openbci": (
            [["%OpenBCI Raw EEG Data"], ["%Sample Rate = 250.0 Hz"]],
            lambda p, x, m: [p % 256, *x, 0, 0, 0, f"10:00:{p / 250:06.3f}"],
        ),
        "neurosity": ([], lambda p, x, m: [p % 25, *x, m or "", 1_700_000_000_000 + 4 * p]),
        "unicorn": (
            [[*names, "Counter", "Validation Indicator", "Trigger"]],
            lambda p, x, m: [*x, p + 1, 1, m],
        ),
    }[layout]
    rows = [row(places[n], x[n], 5 * (n == marked)) for n in range(400)]
    raw = read_recording(save(folder / "r.csv", head + rows, *saved))
    assert (raw.info["sfreq"], raw.n_times) == (250, places[-1] + 1)
    np.testing.assert_allclose(1e6 * raw.get_data("eeg")[:, places], x.T, atol=1e-9)
    assert list(breaks(raw)) == [sum(gap)] * bool(gap[1])
    assert list((250 * markers(raw)["onset_s"]).round()) == [places[marked]] * (layout != "openbci")


@quick
@given(
    stages=st.lists(st.sampled_from(["W", "N1", "N2", "N3", "REM"]), min_size=3, max_size=30),
    layout=st.sampled_from(["onsets", "clock", "changes", "runs", "json", "xml"]),
    late=st.integers(0, 50),
    began=st.datetimes().map(lambda moment: moment.replace(microsecond=0, second=7)),
    saved=saving,
)
def test_hypnograms(folder, stages, layout, late, began, saved):
    stages = [*stages, "W", "W", "N1"]
    late *= layout in ("onsets", "clock", "changes")
    onsets, start = 30 * (late + np.arange(len(stages))), 3600 * began.hour + 60 * began.minute + 7
    clock = [f"{s // 3600 % 24}:{s // 60 % 60:02}:{s % 60:02}" for s in start + onsets]
    new = [n for n, stage in enumerate(stages) if n == 0 or stage != stages[n - 1]]
    lengths = 30 * np.diff([*new, len(stages)])
    rows = {
        "onsets": [("start_time", "stage"), *zip(onsets, stages, strict=True)],
        "clock": [("Stage", "Time [hh:mm:ss]"), *zip(stages, clock, strict=True)],
        "changes": [("onset", "stage"), *((onsets[n], stages[n]) for n in new)],
        "runs": [("stage", "duration"), *zip(np.array(stages)[new], lengths, strict=True)],
    }
    path = save(folder / f"h.{layout}", rows.get(layout, []), *saved)
    if layout not in rows:
        xml = "<a>" + "".join(f"<SleepStage>{stage}</SleepStage>" for stage in stages) + "</a>"
        path.write_text(xml if layout == "xml" else json.dumps(stages), saved[2])
    epochs = read_hypnogram(path, 30, {}, began, onsets[-1] + 30)
    assert (list(epochs["label"]), list(epochs["onset_s"])) == (stages, list(onsets))


@quick
@given(
    events=st.dictionaries(
        st.integers(0, 999),
        st.tuples(st.from_regex(r'[a-zé][a-z,;" ]{0,5}x', fullmatch=True), st.text('a1,;\t"\n#')),
        min_size=1,
    ),
    saved=saving,
)
def test_events_with_any_notes(folder, events, saved):
    rows = [(sample / 100, text, note) for sample, (text, note) in sorted(events.items())]
    path = save(folder / "e.csv", [("onset", "label", "note"), *rows], *saved)
    found = markers(add_events(as_raw(np.zeros((1, 1000)), ["L1"], 100), path))
    assert found[["onset_s", "text"]].values.tolist() == [list(row[:2]) for row in rows]
