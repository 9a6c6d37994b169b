"""XDF, as LabRecorder writes it. All streams come onto the samples of one."""

import logging
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pyxdf

from earnet.errors import EarnetError, one_of, warn
from earnet.io.alignment import sample_at
from earnet.io.reading import Clock, Reading, new_raw, refuse_if_wide
from earnet.io.units import VOLTS, stated_unit

GAP_SECONDS, GAP_SAMPLES = 0.2, 30  # a pause longer than both is a gap, and not jitter


def read_xdf(path: Path, reading: Reading) -> mne.io.BaseRaw:
    streams = _load(path)
    signals = [s for s in streams if _rate(s) > 0 and not _is_text(s) and len(s["time_stamps"]) > 1]
    if not signals:
        raise EarnetError(f"{path} has no stream of regular samples. Record the EEG stream too.")
    eeg = [s for s in signals if _field(s, "type").upper() in ("EEG", "EXG")] or signals
    main = max(eeg, key=lambda s: bool(set(reading.wanted[:1]) & set(_names(s))))
    if reading.stream:
        names = [_field(s, "name") for s in signals]
        main = signals[names.index(one_of("stream", reading.stream, names))]
    stamps, sfreq = main["time_stamps"], reading.sfreq or _rate(main)
    if (np.diff(stamps) <= 0).any():
        raise EarnetError(
            f"{path}: time runs backwards in '{_field(main, 'name')}'. Split the file."
        )

    channels = dict(zip(_names(main), _volts(path, main, reading), strict=True))
    for other in (s for s in eeg if s is not main):
        moved = sample_at(
            _volts(path, other, reading), _places(other, stamps), _rate(other) / sfreq
        )
        for name, values in zip(_names(other), moved, strict=True):
            channels[f"{_field(other, 'name')} {name}" if name in channels else name] = values
        drift = 1e6 * (_period(other) * _rate(other) / (_period(main) * _rate(main)) - 1)
        warn(
            f"{path}: '{_field(other, 'name')}' was aligned to '{_field(main, 'name')}' by their "
            f"timestamps, correcting {drift:.0f} ppm of drift; {_residual(other):.2g} ms remain."
        )
    gaps = _gaps(main)
    clock = None if len(gaps) else Clock(stamps[0], _period(main))
    raw = new_raw(np.stack(list(channels.values())), list(channels), sfreq, clock)
    if len(gaps):
        warn(f"{path}: {len(gaps)} gap(s) in time were closed up and annotated as bad.")
        raw.annotations.append(gaps / sfreq, np.full(len(gaps), 2 / sfreq), ["BAD_gap"] * len(gaps))
    for stream in streams:
        if _is_text(stream) or (_rate(stream) == 0 and _field(stream, "channel_count") == "1"):
            texts = [v[0] if _is_text(stream) else f"{v[0]:.15g}" for v in stream["time_series"]]
            onsets = _places(main, stream["time_stamps"], in_gaps=True) / sfreq
            raw.annotations.append(onsets, np.zeros(len(texts)), texts)
    return raw


def _load(path: Path) -> list[Any]:
    problems: list[logging.LogRecord] = []
    handler, logger = logging.Handler(logging.ERROR), logging.getLogger("pyxdf.pyxdf")
    handler.emit, logger.propagate = problems.append, False  # type: ignore[method-assign,assignment]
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
    """The fractional sample numbers at `times`. Without `in_gaps`, NaN where there was a gap."""
    stamps = stream["time_stamps"]
    outside = (times - times.clip(stamps[0], stamps[-1])) / _period(stream)
    places = np.interp(times, stamps, np.arange(len(stamps))) + outside
    return places if in_gaps else np.where(np.isin(np.floor(places), _gaps(stream)), np.nan, places)


def _gaps(stream: Any) -> np.ndarray:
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


def _volts(path: Path, stream: Any, reading: Reading) -> np.ndarray:
    refuse_if_wide(path, stream["time_series"].shape[1])
    units = [stated_unit(text) or reading.default_unit for text in _described(stream, "unit")]
    scales = np.array([VOLTS[reading.unit or unit] for unit in units])
    return stream["time_series"].T * scales[:, None]


def _names(stream: Any) -> list[str]:
    labels = _described(stream, "label")
    distinct = all(labels) and len(set(labels)) == len(labels)
    return labels if distinct else [str(number) for number in range(1, len(labels) + 1)]


def _described(stream: Any, key: str) -> list[str]:
    count = stream["time_series"].shape[1]
    try:
        texts = [c[key][0] or "" for c in stream["info"]["desc"][0]["channels"][0]["channel"]]
    except (TypeError, IndexError, KeyError):
        texts = []
    return texts if len(texts) == count else [""] * count


def _field(stream: Any, key: str) -> str:
    return (stream["info"][key] or [""])[0] or ""


def _rate(stream: Any) -> float:
    return float(_field(stream, "nominal_srate") or 0)


def _is_text(stream: Any) -> bool:
    return _field(stream, "channel_format") == "string"
