"""What lies around each window, apart from the brain's response: other markers, and clicks."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from earnet.data.cutter import Cutter

MARKER = "marker_s"  # the windows' column with the time of their trial's marker
RESPONSE = 1.0  # seconds after a marker, in which its response may last
BINS = 16
BLUR = 0.02  # seconds; markers that differ by less give the same responses
RINGING = 0.3  # seconds after a marker, in which a window may begin and still hold its click
# Slices of 64 ms, of which the first begins 16 ms before the marker.
RATE, EARLY, STEPS, SLICES = 125, 2, 8, 6


class Surroundings(NamedTuple):
    neighbours: np.ndarray  # (windows, BINS), the other markers in and before each window, by time
    edges: np.ndarray  # (windows, SLICES, features), the ear's sharp changes after the marker

    @classmethod
    def of(cls, cutter: Cutter, spans: pd.DataFrame, markers: np.ndarray) -> Self:
        """Describe one recording's windows. `markers` is `(trials,)`, in seconds."""
        return cls(_neighbours(spans, np.sort(markers)), _edges(cutter, spans))


def _neighbours(spans: pd.DataFrame, markers: np.ndarray) -> np.ndarray:
    """Give a smooth histogram of the other markers' times, `(windows, BINS)`."""
    onsets, durations, marked = spans[["onset_s", "duration_s", MARKER]].to_numpy(float).T
    first = np.searchsorted(markers, onsets - RESPONSE + BLUR)
    counts = (np.searchsorted(markers, onsets + durations - 3 * BLUR) - first).clip(min=0)
    windows = np.repeat(np.arange(len(spans)), counts)
    others = markers[np.arange(len(windows)) + np.repeat(first + counts - counts.cumsum(), counts)]
    # Were it the same in each recording, the blur would give a fixed sequence of classes away.
    blur = np.random.default_rng([0, *spans["trial"][:1]]).normal(0, BLUR, len(others))
    lags = others - onsets[windows] + blur
    places = (BINS - 1) * (lags + RESPONSE) / (durations[windows] + RESPONSE)
    shares = (1 - np.abs(places[:, None] - np.arange(BINS))).clip(min=0)
    histogram = np.zeros((len(spans), BINS), np.float32)
    np.add.at(histogram, windows, shares * (others != marked[windows])[:, None])
    return histogram


def _edges(cutter: Cutter, spans: pd.DataFrame) -> np.ndarray:
    """Give each slice's steps in microvolts, less its slope, `(windows, SLICES, features)`.

    They are zero where samples are missing, and for a window that begins too long after its marker.
    """
    edges = np.zeros((len(spans), SLICES, cutter.n_ear * STEPS), np.float32)
    rows = np.flatnonzero(spans["onset_s"] - spans[MARKER] < RINGING)
    width = max(1, round(cutter.sfreq / RATE))
    offsets = np.arange(-EARLY * width, (SLICES * STEPS + 1 - EARLY) * width)
    samples = np.round(spans[MARKER].to_numpy()[rows, None] * cutter.sfreq).astype(int) + offsets
    volts = cutter.volts[: cutter.n_ear][:, samples.clip(0, cutter.volts.shape[1] - 1)]
    means = volts.reshape(cutter.n_ear, len(rows), SLICES * STEPS + 1, width).mean(-1)
    steps = np.nan_to_num(1e6 * np.diff(means), posinf=0, neginf=0)
    steps = steps.reshape(cutter.n_ear, len(rows), SLICES, STEPS)
    steps -= np.median(steps, axis=-1, keepdims=True)
    edges[rows] = steps.transpose(1, 2, 0, 3).reshape(len(rows), *edges.shape[1:])
    return edges
