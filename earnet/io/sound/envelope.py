"""Read a talker's envelope from an audio file, a table or an array."""

import os
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import scipy  # each part loads at its first use, which speeds up the start

from earnet.io.sound.gammatone import ENVELOPE_RATE, speech_envelope
from earnet.io.sound.table import read_table
from earnet.support.errors import EarnetError

Sound: TypeAlias = str | os.PathLike[str] | np.ndarray | pd.DataFrame
TABLE_SUFFIXES = (".csv", ".tsv", ".txt")
SLOWEST, FASTEST = 16.0, 200_000.0  # Hz
LEAST_AUDIO_RATE = 2000


class Envelope(NamedTuple):
    values: np.ndarray
    rate: float | None  # None: that of the signal which it goes with
    start: float = 0.0  # seconds from the stimulus's start to the first value

    def at_rate(self, sfreq: float) -> "Envelope":
        """With nothing left that would fold over when it is read at `sfreq`."""
        if self.rate is None or self.rate < 1.01 * sfreq or len(self.values) < 32:
            return self._replace(rate=self.rate or sfreq)
        sections = scipy.signal.butter(4, 0.4 * sfreq, fs=self.rate, output="sos")
        return self._replace(values=scipy.signal.sosfiltfilt(sections, self.values))

    def at(self, seconds: np.ndarray) -> np.ndarray:
        """Interpolate at `(times,)` seconds from the stimulus's start, giving `(times,)`.

        A value is NaN outside the envelope. Each of its values lasts until the next would come.
        """
        places = (seconds - self.start) * (self.rate or np.nan)
        below = np.floor(places).clip(0, len(self.values) - 1).astype(int)
        low, high = self.values[below], self.values[np.minimum(below + 1, len(self.values) - 1)]
        is_inside = (places > -0.5) & (places < len(self.values) - 1e-6)
        return np.where(is_inside, low + (high - low) * (places - below).clip(0, 1), np.nan)


def read_envelope(sound: Sound) -> Envelope:
    """Read a file, a table or an array.

    An array `(times,)` is an envelope at the rate of the signal that it goes with.
    """
    if isinstance(sound, pd.DataFrame):
        if not {"time", "envelope"} <= set(sound):
            raise EarnetError("A stimulus table needs the columns time and envelope. Name them so.")
        return _from_times("The stimulus table", *sound[["time", "envelope"]].to_numpy(float).T)
    if isinstance(sound, str | os.PathLike):
        if not (path := Path(sound).expanduser()).is_file():
            raise EarnetError(f"There is no stimulus at {path}. Check the path.")
        return _from_file(path.absolute(), path.stat().st_mtime_ns, path.stat().st_size)
    values = np.asarray(sound)
    if values.ndim != 1 or values.dtype.kind not in "fiu":
        raise EarnetError("Give a stimulus as a path, a table, or one row of envelope values.")
    return _checked("The stimulus", Envelope(values.astype(float), None))


@lru_cache(64)  # many recordings share a story
def _from_file(path: Path, *_: int) -> Envelope:
    if path.suffix.lower() in TABLE_SUFFIXES:
        return _from_times(str(path), *read_table(path))
    return _checked(str(path), Envelope(speech_envelope(*_audio(path)), ENVELOPE_RATE))


def _audio(path: Path) -> tuple[np.ndarray, int]:
    """Give the mean of the file's channels, `(samples,)`, and its rate in Hz.

    A channel that is inverted against the loudest one is turned over first, or they would cancel.
    """
    import soundfile  # late, since it loads a library of its own

    try:
        with soundfile.SoundFile(path) as file:
            read = partial(file.blocks, 2**20, dtype="float32", always_2d=True)
            signs = np.ones(file.channels, np.float32)
            if file.channels > 1:
                products = sum((block.T @ block for block in read()), np.diag(0 * signs))
                signs[products[products.diagonal().argmax()] < -products.diagonal() / 2] = -1
                file.seek(0)
            blocks = [block @ signs / file.channels for block in read()]
    except soundfile.SoundFileError:
        raise EarnetError(
            f"{path} is damaged, or no audio file. Give WAV or FLAC, or a CSV table with the "
            "columns time and envelope."
        ) from None
    if file.samplerate < LEAST_AUDIO_RATE or not blocks:
        raise EarnetError(
            f"{path} is empty, or too slow for audio at {file.samplerate} Hz. If it holds an "
            "envelope, save it as a CSV table with the columns time and envelope."
        )
    return np.concatenate(blocks), file.samplerate


def _from_times(name: str, times: np.ndarray, values: np.ndarray) -> Envelope:
    """Put `(rows,)` values, at `(rows,)` times in seconds, on an even grid."""
    if len(times) < 2 or not (np.diff(times) > 0).all():
        raise EarnetError(f"{name} needs times that rise from row to row. Give seconds.")
    rate = (len(times) - 1) / (times[-1] - times[0])
    if not SLOWEST <= rate * 1.001 <= FASTEST:
        raise EarnetError(
            f"{name} has {rate:.3g} rows a second, and speech needs {SLOWEST:g} or more. Give time "
            "in seconds from the start of the stimulus."
        )
    if (gaps := np.diff(times) > max(0.25, 2 / rate)).any():
        raise EarnetError(f"{name} has no rows after {times[gaps.argmax()]:g} s. Fill the gap.")
    even = np.interp(np.linspace(times[0], times[-1], len(times)), times, values)
    return _checked(name, Envelope(even, rate, float(times[0])))


def _checked(name: str, envelope: Envelope) -> Envelope:
    if not np.isfinite(envelope.values).all():
        raise EarnetError(f"{name} holds values that are no numbers. Fill them in.")
    if len(envelope.values) < 2 or np.ptp(envelope.values) <= 1e-9 * np.abs(envelope.values).max():
        raise EarnetError(f"{name} is silent or constant. Give the sound that was played.")
    return envelope
