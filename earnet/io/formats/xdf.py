"""XDF, as LabRecorder writes it. All streams come onto the samples of one."""

import logging
import re
from itertools import compress
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pyxdf

from earnet.io.alignment import sample_at
from earnet.io.labels.breaks import mark_breaks
from earnet.io.labels.clocks import warn_of_missed
from earnet.io.labels.triggers import TRIGGER, holds_codes, low_bits, trigger_markers
from earnet.io.reading import Clock, Origin, Reading, new_raw, refuse_if_wide
from earnet.io.text.timestamps import usual_rate
from earnet.io.units import VOLTS, stated_unit
from earnet.support.errors import EarnetError, one_of, warn

GAP_SECONDS, GAP_SAMPLES = 0.2, 30  # a pause longer than both is a gap, and not jitter
MOST_DRIFT = 0.01  # of a clock; a greater difference from the declared rate has another cause
MOST_STEPS, OTHER_CLOCK = 100, 600.0  # back in time; seconds between streams of one recording
MOST_CODES = 256  # values on a trigger channel, beyond which fractions are volts
EEG_TYPES = ("EEG", "EXG")
MARKS = re.compile("marker|event|trigger|stim", re.IGNORECASE)


def read_xdf(path: Path, reading: Reading) -> mne.io.BaseRaw:
    streams = _load(path)
    marking = [_is_marker_stream(s) for s in streams]
    signals = [s for s, marks in zip(streams, marking, strict=True) if not marks and _is_regular(s)]
    if not signals:
        raise EarnetError(f"{path} has no stream of regular samples. Record the EEG stream too.")
    eeg = [s for s in signals if _field(s, "type").upper() in EEG_TYPES] or signals
    main = max(eeg, key=lambda s: bool(set(reading.wanted[:1]) & set(_names(s))))
    if reading.stream:
        name = one_of("stream", reading.stream, dict.fromkeys(_field(s, "name") for s in signals))
        main = next(s for s in eeg + signals if _field(s, "name") == name)
    name = _field(main, "name")
    steps = _steps_back(path, main, streams)
    stamps = main["time_stamps"]
    sfreq = reading.sfreq or _rate(main)
    if not reading.sfreq and abs(_nominal(main) * _period(main) - 1) > MOST_DRIFT:
        warn(
            f"{path}: '{name}' declares {_nominal(main):g} Hz, and its timestamps show "
            f"{1 / _period(main):.4g} Hz. It was read at {sfreq:g} Hz; set sfreq if that is wrong."
        )

    channels = _volts(path, main, reading)
    slow = dict[str, float]()
    for other in (s for s in eeg if s is not main):
        _warn_if_apart(path, main, other)
        other_volts = _volts(path, other, reading)
        share = _rate(other) / sfreq
        moved = sample_at(np.stack([*other_volts.values()]), _places(other, stamps), share)
        for label, values in zip(other_volts, moved, strict=True):
            label = f"{_field(other, 'name')} {label}" if label in channels else label
            channels[label] = values
            slow |= {label: share} if share < 1 else {}
        drift = 1e6 * (_period(other) * _rate(other) / (_period(main) * _rate(main)) - 1)
        warn(
            f"{path}: '{_field(other, 'name')}' was aligned to '{name}' by their timestamps, "
            f"correcting {drift:.0f} ppm of drift; {_residual(other):.2g} ms remain."
        )
    gaps = _gaps(main)
    raw = new_raw(np.stack(list(channels.values())), list(channels), sfreq)
    raw.info["temp"] = Origin(None if len(gaps) else Clock(stamps[0], _period(main)), slow)
    if len(gaps):
        warn(f"{path}: {len(gaps)} gap(s) in time were closed up and marked as breaks.")
    for stream, marks in zip(streams, marking, strict=True):
        columns = stream["time_series"][0] if marks else _is_trigger(stream)
        for column in range(len(columns)) if marks else np.flatnonzero(columns).tolist():
            rows, texts = _markers(stream, column)
            if "is_placed" in stream:
                placed = stream["is_placed"][rows]
                rows, texts = rows[placed], list(compress(texts, placed))
            onsets = _places(main, stream["time_stamps"][rows], in_gaps=True) / sfreq
            raw.annotations.append(onsets, np.zeros(len(texts)), texts)
            warn_of_missed(onsets, raw.n_times / sfreq, path, _why_missed(main, stream))
    return mark_breaks(raw, np.union1d(gaps, steps) + 1)


def _steps_back(path: Path, main: Any, streams: list[Any]) -> np.ndarray:
    """Give the samples after which the timestamps of `main` step back, `(steps,)`.

    Its timestamps are moved to run on, as the other streams' do.
    """
    stamps = main["time_stamps"]
    period = _period(main)
    steps = np.flatnonzero(np.diff(stamps) <= 0)
    name = _field(main, "name")
    if period <= 0 or len(steps) > MOST_STEPS:
        raise EarnetError(f"{path}: time runs backwards in '{name}'. Split the file.")
    if not len(steps):
        return steps
    sizes = np.zeros(len(stamps))
    sizes[steps + 1] = stamps[steps] - stamps[steps + 1] + period
    main["time_stamps"] = stamps + sizes.cumsum()
    # Another stream's clock may have stepped too, or not. Its marker has a place only if all the
    # stretches of stamps that could hold it, as they were or as they now run on, give the same.
    firsts, lasts = stamps[np.r_[0, steps + 1]], stamps[np.r_[steps, -1]]
    moves = sizes.cumsum()[np.r_[0, steps + 1]]
    dropped = 0
    for stream in (other for other in streams if other is not main and _is_marker_stream(other)):
        times = stream["time_stamps"]
        holds = (times[:, None] >= firsts) & (times[:, None] <= lasts)
        runs_on = (times >= stamps[0]) & (times <= main["time_stamps"][-1])
        is_later = holds[:, 1:].any(1)
        sure = np.where(is_later, (holds.sum(1) == 1) & ~runs_on, times <= lasts[0])
        stream["is_placed"] = sure
        stream["time_stamps"] = times + np.where(sure, holds @ moves, 0)
        dropped += sum(
            int((~sure[_markers(stream, k)[0]]).sum()) for k in range(len(stream["time_series"][0]))
        )
    left_out = f" {dropped} marker(s) from then on cannot be placed, and were left out."
    warn(
        f"{path}: the timestamps of '{name}' step back by up to {sizes.max():.3g} s, "
        f"{len(steps)} time(s). Each was marked as a break." + (left_out if dropped else "")
    )
    return steps


def _apart(main: Any, other: Any) -> float:
    """Seconds between two streams that do not overlap."""
    first, second = main["time_stamps"], other["time_stamps"]
    return max(0.0, first.min() - second.max(), second.min() - first.max())


def _why_missed(main: Any, stream: Any) -> str:
    if _apart(main, stream) < OTHER_CLOCK:
        return "Start the EEG stream before the markers."
    return (
        f"The timestamps of '{_field(main, 'name')}' and '{_field(stream, 'name')}' come from "
        "different clocks. Record both with LSL's own; muse-lsl needs --lsltime."
    )


def _warn_if_apart(path: Path, main: Any, other: Any) -> None:
    if _apart(main, other) > OTHER_CLOCK:
        warn(f"{path}: two EEG streams do not overlap. {_why_missed(main, other)}")


def _is_regular(stream: Any) -> bool:
    return _nominal(stream) > 0 and len(stream["time_stamps"]) > 1


def _is_marker_stream(stream: Any) -> bool:
    """By its format, its type or its name; failing those, if it holds whole codes and rests."""
    if _is_text(stream) or MARKS.search(_field(stream, "type")) or _is_trigger(stream).all():
        return True
    values = stream["time_series"]
    is_eeg = _field(stream, "type").upper() in EEG_TYPES
    if is_eeg and _nominal(stream):
        return False
    if MARKS.search(_field(stream, "name")) or (not _nominal(stream) and values.shape[1] == 1):
        return True
    rests = not _nominal(stream) or (values[1:] == values[:-1]).mean() > 0.8
    return bool(rests and (values == 0).any() and (values % 1 == 0).all())


def _is_trigger(stream: Any) -> np.ndarray:
    """Give a mask `(channels,)` of a stream's trigger channels."""
    described = zip(_described(stream, "label"), _described(stream, "type"), strict=True)
    return np.array([bool(TRIGGER.fullmatch(a) or MARKS.search(b)) for a, b in described])


def _markers(stream: Any, column: int) -> tuple[np.ndarray, list[str]]:
    """Give the markers' row numbers, `(markers,)`, and their texts.

    A regular stream holds each marker for a while, and nothing between them.
    """
    if _is_text(stream):
        texts = np.array([row[column].strip() for row in stream["time_series"]], dtype=object)
        is_new = np.r_[True, texts[1:] != texts[:-1]] | (not _nominal(stream))
        rows = np.flatnonzero(is_new & (texts != ""))
        return rows, list(texts[rows])
    values = stream["time_series"][:, column].astype(float)
    if _nominal(stream):
        is_analog = not holds_codes(values) and len(np.unique(values)) > MOST_CODES
        return trigger_markers(low_bits(np.nan_to_num(values) * (not is_analog)), _rate(stream))
    rows = np.flatnonzero(np.isfinite(values) & ((values != 0) | (len(_names(stream)) == 1)))
    return rows, [f"{code:.15g}" for code in values[rows]]


def _load(path: Path) -> list[Any]:
    problems: list[logging.LogRecord] = []
    handler = logging.Handler(logging.ERROR)
    logger = logging.getLogger("pyxdf.pyxdf")
    handler.emit = problems.append  # type: ignore[method-assign,assignment]
    logger.propagate = False
    logger.addHandler(handler)
    try:
        streams, _ = pyxdf.load_xdf(
            path,
            jitter_break_threshold_seconds=GAP_SECONDS,
            jitter_break_threshold_samples=GAP_SAMPLES,
        )
    except Exception as error:  # the parser fails with every type of exception
        raise EarnetError(f"{path} cannot be read: {error}. Give a whole XDF file.") from error
    finally:
        logger.removeHandler(handler)
    if problems:
        warn(f"{path}: it is damaged or cut short, and only its readable parts were kept.")
    return [stream for stream in streams if len(stream["time_stamps"])]


def _places(stream: Any, times: np.ndarray, in_gaps: bool = False) -> np.ndarray:
    """Give the fractional sample numbers at `times`, which are `(times,)` in seconds.

    Without `in_gaps`, they are NaN where there was a gap.
    """
    stamps = stream["time_stamps"]
    outside = (times - times.clip(stamps[0], stamps[-1])) / _period(stream)
    places = np.interp(times, stamps, np.arange(len(stamps))) + outside
    return places if in_gaps else np.where(np.isin(np.floor(places), _gaps(stream)), np.nan, places)


def _gaps(stream: Any) -> np.ndarray:
    """Give the last sample before each gap, `(gaps,)`."""
    return np.flatnonzero(np.diff(stream["time_stamps"]) > 2 * _period(stream))


def _period(stream: Any) -> float:
    return float(np.median(np.diff(stream["time_stamps"])))


def _residual(stream: Any) -> float:
    """The RMS in ms of the measured clock offsets around their trend."""
    times, offsets = (np.array(stream.get(key, [])) for key in ("clock_times", "clock_values"))
    if len(times) < 3:
        return 0.0
    times = times - times[0]
    return 1e3 * float(np.std(offsets - np.polyval(np.polyfit(times, offsets, 1), times)))


def _volts(path: Path, stream: Any, reading: Reading) -> dict[str, np.ndarray]:
    """Give each channel that is no trigger by its name, as `(times,)` in volts."""
    refuse_if_wide(path, stream["time_series"].shape[1])
    units = [stated_unit(text) or reading.default_unit for text in _described(stream, "unit")]
    scales = np.array([VOLTS[reading.unit or unit] for unit in units])
    rows = zip(_names(stream), stream["time_series"].T * scales[:, None], strict=True)
    return dict(compress(rows, ~_is_trigger(stream)))


def _names(stream: Any) -> list[str]:
    labels = _described(stream, "label")
    distinct = all(labels) and len(set(labels)) == len(labels)
    return labels if distinct else [str(number) for number in range(1, len(labels) + 1)]


def _described(stream: Any, key: str) -> list[str]:
    count = len(stream["time_series"][0])
    try:
        texts = [c[key][0] or "" for c in stream["info"]["desc"][0]["channels"][0]["channel"]]
    except (TypeError, IndexError, KeyError):
        texts = []
    return texts if len(texts) == count else [""] * count


def _field(stream: Any, key: str) -> str:
    return (stream["info"][key] or [""])[0] or ""


def _rate(stream: Any) -> float:
    """The declared rate, unless the timestamps show another. Lost samples lower theirs a little."""
    if len(stream["time_stamps"]) < 2 or _period(stream) <= 0:
        return _nominal(stream)
    shown = 1 / _period(stream)
    error = abs(shown / _nominal(stream) - 1)
    usual = usual_rate(shown, 0.003)
    if error > MOST_DRIFT and (usual or error > 10 * MOST_DRIFT):
        return usual or shown
    return _nominal(stream)


def _nominal(stream: Any) -> float:
    return float(_field(stream, "nominal_srate") or 0)


def _is_text(stream: Any) -> bool:
    return _field(stream, "channel_format") == "string"
