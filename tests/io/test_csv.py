import numpy as np
import pytest

from earnet import EarnetError, EarnetWarning, read_recording
from earnet.io.labels.breaks import breaks
from earnet.io.labels.markers import markers
from earnet.io.text.decoding import decode_field, read_text

pytestmark = pytest.mark.filterwarnings("error::earnet.EarnetWarning")

N, SFREQ = 1500, 250
MICROVOLTS = (20 * np.random.default_rng(0).standard_normal((2, N))).round(3)
MARKERS = {100: "1", 900: "2"}
REGULAR = np.arange(N) / SFREQ


def lines(stamps=REGULAR, header="timestamps,TP9,TP10,Marker0", scale=1, markers=MARKERS):
    rows = zip(stamps, *(scale * MICROVOLTS), strict=True)
    cells = (f"{t},{a:.12g},{b:.12g},{markers.get(i, 0)}" for i, (t, a, b) in enumerate(rows))
    return [header, *cells]


def read(tmp_path, content, **options):
    if isinstance(content, list):
        content = "\n".join(content) + "\n"
    (tmp_path / "r.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_recording(tmp_path / "r.csv", **options)


def assert_clean(raw):
    assert (raw.ch_names, raw.info["sfreq"]) == (["TP9", "TP10"], SFREQ)
    np.testing.assert_allclose(1e6 * raw.get_data(), MICROVOLTS, atol=1e-6)
    assert list(raw.annotations.description) == list(MARKERS.values())
    np.testing.assert_allclose(raw.annotations.onset * SFREQ, list(MARKERS))


SAVED_AS = {
    "plain": lambda text: text,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows line ends": lambda text: text.replace("\n", "\r\n"),
    "old mac line ends": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: text.replace(",", "\t"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "titles": lambda text: "Export, 3 May\nRate: 250\n\n" + text,
    "blank lines": lambda text: text.replace("\n", "\n\n") + " \n,,,\n",
    "spaces": lambda text: text.replace(",", " , "),
    "quotes": lambda text: '"' + text.strip().replace(",", '","').replace("\n", '"\n"') + '"',
    "trailing delimiters": lambda text: text.replace("\n", ",\n"),
    "no final line end": lambda text: text.strip(),
    "empty marker cells": lambda text: text.replace(",0\n", ",\n"),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_however_it_was_saved_it_reads_the_same(tmp_path, form):
    assert_clean(read(tmp_path, SAVED_AS[form]("\n".join(lines()) + "\n")))


def test_a_guessed_code_page_warns(tmp_path):
    with pytest.warns(EarnetWarning, match="not UTF-8"):
        assert_clean(read(tmp_path, "\n".join(["Größe in µV", *lines()]).encode("cp1252")))


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf_16_without_its_mark_is_refused(tmp_path, encoding):
    with pytest.raises(EarnetError, match="Save it as UTF-8"):
        read(tmp_path, "\n".join(lines()).encode(encoding))


@pytest.mark.parametrize("text", ["", "W", "µ", "°C", "1,½\n", "labels: {kΩ: 1}\n", "左手"])
def test_short_utf_8_is_never_taken_for_another_encoding(tmp_path, text):
    (tmp_path / "short.txt").write_bytes(text.encode())
    assert read_text(tmp_path / "short.txt") == decode_field(text.encode()) == text


def test_a_cut_last_line_is_left_out(tmp_path):
    with pytest.warns(EarnetWarning, match="last line is incomplete"):
        assert_clean(read(tmp_path, "\n".join([*lines(), "6.0,12."])))


STAMPS = {
    "milliseconds": 1000 * REGULAR,
    "unix seconds": 1.7e9 + REGULAR,
    "unix milliseconds": 1.7e12 + 1000 * REGULAR,
    "bursts": np.arange(N) // 12 * 12 / SFREQ,
    "rounded to 10 ms": REGULAR.round(2),
    "jitter": REGULAR + np.random.default_rng(1).uniform(0, 0.02, N),
    "dates": np.datetime64("2024-01-31T23:59:58") + np.arange(N) * np.timedelta64(4, "ms"),
}


@pytest.mark.parametrize("kind", STAMPS)
def test_timestamps_give_the_right_rate(tmp_path, kind):
    assert_clean(read(tmp_path, lines(STAMPS[kind])))


@pytest.mark.parametrize("seed", range(20))
def test_any_rate_burst_and_gap_put_rows_on_their_samples(tmp_path, seed):
    rng = np.random.default_rng(seed)
    rate, burst = rng.choice([128, 200, 256, 500, 512]), rng.choice([1, 4, 12])
    start, missing = 12 * rng.integers(20, 100), 12 * rng.integers(3, 200)
    samples = np.arange(N) + missing * (np.arange(N) >= start)
    with pytest.warns(EarnetWarning, match="1 gap"):
        raw = read(tmp_path, lines((samples // burst * burst / rate).round(3)))
    assert (raw.info["sfreq"], raw.n_times) == (rate, N + missing)
    np.testing.assert_allclose(1e6 * raw.get_data()[:, samples], MICROVOLTS, atol=1e-6)
    assert np.isnan(raw.get_data()[:, start : start + missing]).all()
    np.testing.assert_allclose(markers(raw)["onset_s"] * rate, samples[list(MARKERS)], atol=1e-3)
    assert list(breaks(raw)) == [start + missing]


@pytest.mark.parametrize(("unit", "scale"), [("V", 1e-6), ("mV", 1e-3)])
def test_units_come_from_the_option_or_the_header_and_a_wrong_one_warns(tmp_path, unit, scale):
    assert_clean(read(tmp_path, lines(scale=scale), unit=unit))
    assert_clean(
        read(tmp_path, lines(header=f"time,TP9 ({unit}),TP10 [{unit}],event", scale=scale))
    )
    with pytest.warns(EarnetWarning, match="implausible.*unit"):
        read(tmp_path, lines(scale=scale))


def test_sfreq_stands_in_for_a_time_column(tmp_path):
    without_time = [line.split(",", 1)[1] for line in lines()]
    assert_clean(read(tmp_path, without_time, sfreq=SFREQ))
    with pytest.raises(EarnetError, match=r"no time column.*sfreq"):
        read(tmp_path, without_time)


def test_a_held_marker_is_one_marker_with_a_duration(tmp_path):
    notes = read(tmp_path, lines(markers=dict.fromkeys(range(250, 750), "left"))).annotations
    assert (list(notes.onset), list(notes.duration), list(notes.description)) == (
        [1],
        [2],
        ["left"],
    )


def with_line(number, text):
    rows = lines()
    rows[number - 1] = text
    return rows


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (with_line(50, "0.192,oops,1,0"), "line 50: 'oops' in column 'TP9'"),
        (with_line(2, "s,uV,furlongs,-"), "line 2"),
        (with_line(50, "0.192,1,0"), "line 50: 3 cells"),
        (with_line(50, "0.192,1,5,2,0"), "line 50: 5 cells"),
        (with_line(2, "0,1,5,2,7"), "line 2: 5 cells"),
        (with_line(50, ",1,2,0"), "line 50.*no readable time"),
        (with_line(50, '0.192,"1,2,0'), "line 50|quotation"),
        (with_line(1, "time,TP9,TP9,marker"), "two columns named 'TP9'"),
        (lines(REGULAR % 4), "backwards at line 1002"),
        (lines(REGULAR + 1e8 * (REGULAR > 3)), "jumps too far"),
        (lines(1.7e9 + np.arange(N)), "not raw EEG"),
        (lines(np.arange(N)), "samples, milliseconds or seconds"),
        (lines()[1:], "channels: {ch2: 2, ch3: 3}, time: 1"),
        (lines()[:2], "fewer than 2 rows"),
        ("", "has no rows"),
        (bytes(range(256)), "not text"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_rightly_is_refused(tmp_path, content, message):
    with pytest.raises(EarnetError, match=message):
        read(tmp_path, content)


def test_one_row_a_second_is_not_raw_eeg(real_data):
    with pytest.raises(EarnetError, match="not raw EEG"):
        read_recording(real_data / "formats/mindmonitor/testmusemonitor.csv")


def test_a_real_muse_file(real_data):
    raw = read_recording(real_data / "muse-ssvep/s1/run1.csv")
    assert (raw.info["sfreq"], raw.n_times, len(raw.annotations)) == (256, 30732, 32)
    assert raw.get_data("TP9")[0, 0] == pytest.approx(10.742e-6)


def test_numbered_channels_a_row_of_units_and_no_header(tmp_path):
    rows = "\n".join(f"{4 * n};{n * n % 7};{n * n % 5}e-3" for n in range(300))
    raw = read(tmp_path, "Time;1;2\nms;uV;[mV]\n" + rows)
    assert (raw.ch_names, raw.info["sfreq"]) == (["1", "2"], 250)
    np.testing.assert_allclose(
        1e6 * raw.get_data()[:, :7], [[0, 1, 4, 2, 2, 4, 1], [0, 1, 4, 4, 1, 0, 1]]
    )
    with pytest.warns(EarnetWarning, match="'1' looks like a clock"):
        assert read(tmp_path, rows, sfreq=100).ch_names == ["1", "2", "3"]


def test_limits_are_refused_at_once(tmp_path, monkeypatch):
    with pytest.raises(EarnetError, match="limit is 1024"):
        read(tmp_path, "time," + ",".join(f"c{n}" for n in range(2000)) + "\n0" + ",1" * 2000)
    monkeypatch.setattr("earnet.io.reading.MAX_BYTES", 100)
    with pytest.raises(EarnetError, match="Split it"):
        read(tmp_path, lines())


def test_one_channel_between_a_clock_and_a_held_marker(tmp_path):
    rows = "".join(f"12:00:00.{4 * n:03d},{n % 7}.5,go\n" for n in range(200))
    (tmp_path / "a.csv").write_text("time,L1,event\n" + rows)
    raw = read_recording(tmp_path / "a.csv")
    assert (raw.n_times, raw.info["sfreq"], [*raw.annotations.description]) == (200, 250, ["go"])


@pytest.mark.parametrize("last", [",elements", ""])
def test_mind_monitors_event_rows_are_no_samples_after_a_spreadsheet(last, tmp_path):
    end = "," * bool(last)
    rows = [f"{1.7e9 + n / 256:.4f},{800 + n % 9},1,90{end}" for n in range(600)]
    rows.insert(300, f"{1.7e9 + 299.5 / 256:.4f},,,{end}")
    (tmp_path / "a.csv").write_text("\n".join([f"timestamp,Raw Tp9,Gyro,Battery{last}", *rows]))
    raw = read_recording(tmp_path / "a.csv")
    assert raw.get_data("eeg").shape == (1, 600) and raw.info["sfreq"] == 256
