"""A recording that stays on disk, and is read a piece at a time."""

from collections.abc import Iterator, Sequence
from typing import Any

import mne
import numpy as np

LARGE_VALUES = 2**25  # from here on, a reader that is allowed to leaves the samples on disk
PIECE_VALUES = 2**22


class Pieces:
    """Stands in for the array `(channels, times)` of volts, where it is read as `[:, start:stop]`.

    Reading forwards is fast, since the last piece is kept.

    Args:
        blank: a mask `(channels,)` of those that read as NaN.
    """

    def __init__(self, raw: mne.io.BaseRaw, picks: Sequence[int], blank: np.ndarray) -> None:
        self.raw = raw
        self.picks = list(picks)
        self.blank = blank
        self.shape = len(picks), int(raw.n_times)
        self.first = 0
        self.piece = np.empty((len(picks), 0))

    def __getitem__(self, index: tuple[slice, slice]) -> np.ndarray:
        start, stop, _ = index[1].indices(self.shape[1])
        if stop <= start:
            return self.piece[index[0], :0]
        if start < self.first or stop > self.first + self.piece.shape[1]:
            end = min(self.shape[1], max(stop, start + PIECE_VALUES // len(self.picks)))
            self.first, self.piece = start, self.raw.get_data(self.picks, start, end)
            self.piece[self.blank] = np.nan
        return self.piece[index[0], start - self.first : stop - self.first]


def volts_of(raw: mne.io.BaseRaw, picks: Sequence[int], blank: np.ndarray) -> Any:
    """Give the picked channels in volts, `(channels, times)`, as `Pieces` if they are on disk.

    The channels in the mask `blank`, `(channels,)`, read as NaN.
    """
    if not raw.preload:
        return Pieces(raw, picks, blank)
    volts = raw.get_data(picks)
    volts[blank] = np.nan
    return volts


def code_pieces(raw: mne.io.BaseRaw, pick: int) -> Iterator[np.ndarray]:
    """Yield a trigger channel's whole numbers, a piece `(times,)` at a time."""
    for start in range(0, raw.n_times, PIECE_VALUES):
        values = raw.get_data([pick], start, min(raw.n_times, start + PIECE_VALUES))[0]
        yield np.nan_to_num(values).round().astype(np.int64)  # a calibration may leave 0.99999


def rescale(raw: mne.io.BaseRaw, index: int, factor: float) -> None:
    """Multiply one channel. For samples on disk, only a private attribute of MNE's can."""
    if raw.preload:
        raw._data[index] *= factor
    else:
        raw._cals[index] *= factor


class Relabelled(mne.io.BaseRaw):
    """The samples of a recording on disk, under another `info`."""

    def __init__(self, source: mne.io.BaseRaw, info: mne.Info) -> None:
        extras = [{"source": source}]
        last = [source.n_times - 1]
        super().__init__(
            info, last_samps=last, filenames=[None], raw_extras=extras, verbose="error"
        )

    def _read_segment_file(
        self, data: np.ndarray, idx: Any, fi: int, start: int, stop: int, *_: Any
    ) -> None:
        source = self._raw_extras[fi]["source"]
        data[:] = source.get_data(np.arange(len(source.ch_names))[idx], start, stop)
