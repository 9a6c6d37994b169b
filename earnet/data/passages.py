"""Find where a stimulus is heard again, and keep each passage of it on one side of a fold."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from earnet.data.spec import PASSAGE
from earnet.data.splits import Fold
from earnet.signal.resampling import in_band

RATE, BAND = 32, (1.0, 8.0)  # Hz, at which envelopes are compared
# The samples that are looked for at a time, and the correlation of a repeat. Unrelated speech stays
# under 0.65 for 5 s. A longer stretch is less alike by chance, and so shows a noisy copy too.
PROBES = {20 * RATE: 0.45, 5 * RATE: 0.8}
SECONDS = "story_seconds"  # the windows' column with the whole seconds of story that each holds
MOST_STRETCHES = 5
AT_ONCE = 2**24


class Story:
    """One time axis for all that is heard. A sound that is heard again keeps its place on it.

    Sounds are known by their content, whatever their file, level, rate or start.
    """

    def __init__(self) -> None:
        self._sounds: list[tuple[Tensor, np.ndarray]] = []  # each with its samples' places
        self._known: dict[bytes, np.ndarray] = {}
        self._end = 0

    def times(self, envelope: np.ndarray, sfreq: float) -> np.ndarray:
        """Map an envelope `(times,)` to the place in seconds of each `1 / RATE` s, `(steps,)`."""
        key = hashlib.sha256(np.r_[sfreq, envelope].tobytes()).digest()
        if key not in self._known:
            n_times = max(2, round(len(envelope) * RATE / sfreq))
            sound = in_band(torch.tensor(envelope - envelope.mean()), sfreq, BAND, n_times)
            self._known[key] = self._placed((sound / sound.std().clamp(min=1e-300)).float()) / RATE
        return self._known[key]

    def _placed(self, sound: Tensor) -> np.ndarray:
        """Map a sound `(steps,)` at `RATE` to each step's place on the story's axis, in steps."""
        fresh = self._end + np.arange(len(sound))
        places = fresh.copy()
        for longest, least in PROBES.items():
            length = min(longest, len(sound))
            self._move_repeats(
                sound, places, length, min(max(PROBES.values()), least * (longest / length) ** 0.5)
            )
        if (places == fresh).any():
            self._sounds.append((sound, places))
            self._end += RATE * (len(sound) // RATE + 2)
        return places

    def _move_repeats(self, sound: Tensor, places: np.ndarray, length: int, least: float) -> None:
        """Give each piece of `length` steps the places of an earlier one that is like it.

        `sound` and `places` are `(steps,)`, and `least` is the correlation of a repeat.
        """
        starts = np.minimum(np.arange(0, len(sound), length), len(sound) - length)
        probes = _unit(sound.unfold(0, length, 1)[starts])
        # A sound may repeat itself, as in a loop, so its own past is searched too.
        sources = [*self._sounds, (sound, places)]
        limits = [None] * len(self._sounds) + [torch.tensor(starts - length)]
        matches = [
            _best(probes, heard, limit) for (heard, _), limit in zip(sources, limits, strict=True)
        ]
        likeness, where = np.array(matches).transpose(1, 2, 0)
        for start, by_source, at in zip(starts, likeness, where.astype(int), strict=True):
            if by_source[best := by_source.argmax()] >= least:
                places[start : start + length] = sources[best][1][at[best] :][:length]


def story_seconds(times: np.ndarray, offset: float, duration: float) -> frozenset[int]:
    """Give the whole seconds of story in a window that begins `offset` seconds into a sound.

    `times` is what `Story.times` gave for that sound, `(steps,)` in seconds.
    """
    middles = offset + np.arange(min(0.5, duration / 2), duration)
    return frozenset(
        times[(middles * RATE).astype(int).clip(0, len(times) - 1)].astype(int).tolist()
    )


def passages(seconds: Sequence[frozenset[int]], duration: float) -> np.ndarray:
    """Number the windows in the story's order, `(windows,)`. Those mostly alike share a number."""
    middles = np.array([sorted(held)[len(held) // 2] for held in seconds])
    starts: list[int] = []
    for middle in np.unique(middles).tolist():
        if not starts or middle - starts[-1] > duration - 1:
            starts.append(middle)
    return np.searchsorted(starts, middles, side="right") - 1


def is_repeated(table: pd.DataFrame) -> np.ndarray:
    """Give a mask `(windows,)` of the windows that mostly hold what another one holds."""
    counts = table[SECONDS].map(list).explode().astype(int)
    shared = counts.duplicated(keep=False).groupby(level=0, sort=False).mean()
    return (shared > 0.5).to_numpy()


def apart(fold: Fold, table: pd.DataFrame) -> Fold:
    """Without the training windows that hold any second of story that is tested."""
    tested = frozenset().union(*table[SECONDS].loc[fold.test])
    return replace(
        fold, train=fold.train[[*map(tested.isdisjoint, table[SECONDS].loc[fold.train])]]
    )


def by_stretch(fold: Fold, table: pd.DataFrame) -> Iterator[Fold]:
    """The fold's test, one stretch of the story at a time, with training on the other stretches."""
    numbers = table[PASSAGE].loc[fold.test].to_numpy()
    parts = np.array_split(np.unique(numbers), min(MOST_STRETCHES, len(set(numbers))))
    for count, stretch in enumerate(parts, start=1):
        name = f"{fold.name}, stretch {count}".removeprefix(", ")
        yield apart(Fold(name, fold.train, fold.test[np.isin(numbers, stretch)]), table)


def _unit(rows: Tensor) -> Tensor:
    """Scale each row of `(rows, times)` to a length of 1, unless it is nearly silent."""
    return nn.functional.normalize(rows, dim=1, eps=1e-2 * rows.shape[1] ** 0.5)


def _best(probes: Tensor, sound: Tensor, latest: Tensor | None) -> tuple[np.ndarray, np.ndarray]:
    """Give each probe's greatest correlation with a stretch of the sound, and where that begins.

    `probes` is `(probes, length)`, and `sound` is `(steps,)`. Both results are `(probes,)`, as is
    `latest`, the last step at which each probe's stretch may begin.
    """
    best = torch.zeros(len(probes))
    where = torch.zeros(len(probes), dtype=torch.long)
    if len(sound) >= probes.shape[1]:
        stretches = sound.unfold(0, probes.shape[1], 1)
        step = AT_ONCE // max(probes.shape)
        for first in range(0, len(stretches), step):
            correlations = probes @ _unit(stretches[first : first + step]).T
            if latest is not None:
                correlations[first + torch.arange(correlations.shape[1]) > latest[:, None]] = 0
            values, places = correlations.max(1)
            where, best = where.where(best >= values, first + places), best.maximum(values)
    return best.numpy(), where.numpy()
