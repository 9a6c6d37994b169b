"""One recording as the viewer takes it: small enough for a page, and with its faults named."""

import base64
import gzip
import warnings
from collections.abc import Iterator
from typing import Any

import mne
import numpy as np
import scipy.signal

from earnet.data.quality.faults import ROUGH_FACTOR
from earnet.io.channels import runs
from earnet.io.labels.breaks import breaks
from earnet.io.labels.markers import annotated_as_bad, markers
from earnet.io.spectrogram import Spectrogram

BLOCK, LEVELS = 128, 127  # samples that share a scale; its steps. Level 0 is a missing sample
SLOWEST = 50.0  # Hz; a trace that must be slower keeps its extremes in place of its waveform
SPECTRUM_SECONDS = 4
MOST_SEGMENTS = 500
HIGHEST = 125.0
MOST_COLUMNS = 1200
MOST_CELLS = 400_000
MOST_STRETCHES = 3000


def packed(
    raw: mne.io.BaseRaw, picks: list[int], budget: int, limit: float | None
) -> dict[str, Any]:
    """`budget` is the most samples to keep of a channel, and `limit` the card's."""
    sfreq = float(raw.info["sfreq"])
    marks = markers(raw)
    bad = annotated_as_bad(raw)
    count = min(raw.n_times, budget)
    columns = int(
        np.clip(MOST_CELLS // (66 * len(picks)), 50, min(MOST_COLUMNS, 50 + count // 100))
    )
    channels = []
    spectrograms = []
    for pick in picks:
        x = 1e6 * raw.get_data([pick])[0]
        x[~np.isfinite(x)] = np.nan
        channels.append({"name": raw.ch_names[pick], **_levels(_thinned(x, sfreq, count))})
        if len(x) >= 2 * sfreq >= 16:
            spectrogram = Spectrogram.of(x, sfreq, limit)
            spectrograms.append(spectrogram)
            channels[-1] |= {
                "spectrum": _spectrum(x, sfreq),
                "spectrogram": _image(spectrogram, columns),
            }
    stretches = [*_of_the_recording(raw, bad, picks), *_of_channels(spectrograms, limit)]
    stretches.sort(key=lambda stretch: stretch["stop"] - stretch["start"], reverse=True)
    return {
        "sfreq": sfreq,
        "seconds": raw.n_times / sfreq,
        "rate": sfreq * count / raw.n_times,
        "extremes": bool(count < raw.n_times and sfreq * count / raw.n_times < SLOWEST),
        "block": BLOCK,
        "levels": LEVELS,
        "channels": channels,
        "markers": marks.round(4).to_numpy().tolist(),
        "left_out": sorted(stretches[:MOST_STRETCHES], key=lambda stretch: stretch["start"]),
        "more_left_out": max(0, len(stretches) - MOST_STRETCHES),
    }


def as_text(content: bytes) -> str:
    return base64.b64encode(gzip.compress(content, 6, mtime=0)).decode()


def _thinned(x: np.ndarray, sfreq: float, count: int) -> np.ndarray:
    """Reduce one channel, `(times,)`, to at most `count` samples, in the same unit.

    Below the rate `SLOWEST`, they are the least and the greatest value of each stretch in turn.
    """
    known = np.isfinite(x)
    rate = sfreq * count / len(x)
    if count == len(x) or not known.any():
        return x[:count]
    if rate < SLOWEST:
        starts = np.linspace(0, len(x), count // 2, endpoint=False).astype(int)
        return np.column_stack([np.fmin.reduceat(x, starts), np.fmax.reduceat(x, starts)]).ravel()
    samples = np.arange(len(x))
    places = np.arange(count) * len(x) / count
    filled = x if known.all() else np.interp(samples, samples[known], x[known])
    sections = scipy.signal.butter(6, 0.45 * rate, fs=sfreq, output="sos")
    thinned = np.interp(places, samples, scipy.signal.sosfiltfilt(sections, filled))
    return np.where(known[places.astype(int)], thinned, np.nan)


def _levels(x: np.ndarray) -> dict[str, Any]:
    """Pack one channel, `(times,)` in microvolts.

    It keeps each block's least and greatest value, and each sample's step between those.
    """
    blocks = np.pad(x, (0, -len(x) % BLOCK), constant_values=np.nan).reshape(-1, BLOCK)
    low, high = np.fmin.reduce(blocks, 1), np.fmax.reduce(blocks, 1)
    span = np.where(high > low, high - low, 1)[:, None]
    levels = np.nan_to_num(1 + np.round((LEVELS - 1) * (blocks - low[:, None]) / span))
    return {
        "ranges": as_text(np.column_stack([low, high]).astype("<f4").tobytes()),
        "samples": as_text(levels.ravel()[: len(x)].astype(np.uint8).tobytes()),
    }


def _spectrum(x: np.ndarray, sfreq: float) -> dict[str, Any]:
    """Return the spectrum of one channel, `(times,)` in microvolts, in dB.

    It is the median over segments; that of an exponential variable is ln 2 of its mean.
    """
    length = min(len(x), round(SPECTRUM_SECONDS * sfreq))
    segments = np.lib.stride_tricks.sliding_window_view(x, length)[:: length // 2]
    segments = segments[:: 1 + len(segments) // MOST_SEGMENTS]
    if not len(segments := segments[np.ptp(segments, axis=1) > 0]):
        return {"step": 1, "decibels": []}
    hertz, power = scipy.signal.periodogram(segments, sfreq, "hann", detrend="linear")
    typical = np.median(power, 0) / (np.log(2) if len(power) > 2 else 1)
    decibels = 10 * np.log10(typical[hertz <= HIGHEST].clip(min=1e-12))
    return {"step": hertz[1], "decibels": decibels.round(1).tolist()}


def _image(spectrogram: Spectrogram, columns: int) -> dict[str, Any]:
    """Decibels in steps of a half from -60, as bytes; 0 where every window is faulty."""
    size = -(-len(spectrogram.power) // columns)
    count, rows = spectrogram.power.shape
    power = np.pad(spectrogram.power, [(0, -count % size), (0, 0)], constant_values=np.nan)
    with warnings.catch_warnings(action="ignore"):  # of columns that are all NaN
        decibels = 10 * np.log10(np.nanmean(power.reshape(-1, size, rows), 1))
    levels = np.nan_to_num((2 * (decibels + 60)).clip(1, 255).round()).astype(np.uint8)
    step = size * (spectrogram.seconds[1] - spectrogram.seconds[0])
    return {
        "step": step,
        "hertz": spectrogram.hertz.tolist(),
        "levels": as_text(levels.T.tobytes()),
    }


def _stretch(channel: int | None, start: float, stop: float, reason: str) -> dict[str, Any]:
    return {"channel": channel, "start": round(start, 3), "stop": round(stop, 3), "reason": reason}


def _of_the_recording(
    raw: mne.io.BaseRaw, bad: np.ndarray, picks: list[int]
) -> Iterator[dict[str, Any]]:
    """Yield the faults that the file states. `bad`, `(times,)`, masks samples annotated as bad."""
    sfreq = float(raw.info["sfreq"])
    for start, stop in runs(bad) / sfreq:
        yield _stretch(None, start, stop, "annotated as bad")
    for moment in breaks(raw) / sfreq:
        yield _stretch(None, moment, moment, "a break in time")
    for place, pick in enumerate(picks):
        if raw.ch_names[pick] in raw.info["bads"]:
            yield _stretch(place, 0, raw.n_times / sfreq, "marked bad")


def _of_channels(spectrograms: list[Spectrogram], limit: float | None) -> Iterator[dict[str, Any]]:
    """The faults that need no training data. A noisy channel is one far rougher than the others."""
    reasons = {"missing": "missing samples", "too_large": f"amplitude beyond {limit or 0:g} uV"}
    roughness = np.array(
        [np.sqrt(spectrogram.power @ spectrogram.hertz**2) for spectrogram in spectrograms]
    )
    with warnings.catch_warnings(action="ignore"):  # of windows in which every channel is faulty
        usual = np.nanmedian(roughness, 0) if len(spectrograms) > 2 else np.inf
    for place, spectrogram in enumerate(spectrograms):
        faults = spectrogram.faults | {"too noisy": roughness[place] > ROUGH_FACTOR * usual}
        # A window that reaches into a flat stretch looks railed.
        faults["railed"] = faults["railed"] & (np.convolve(faults["flat"], [1, 1, 1], "same") == 0)
        for fault, mask in faults.items():
            for first, last in runs(mask):
                start, stop = spectrogram.seconds[first] - 0.5, spectrogram.seconds[last - 1] + 0.5
                yield _stretch(place, start, stop, reasons.get(fault, fault))
