"""A recording's channels as the card's montage makes them."""

from collections.abc import Iterator

import mne
import numpy as np

from earnet.io.cards.card import Card
from earnet.io.cards.montage import Montage
from earnet.io.channels import find_channel, flat_and_railed
from earnet.io.labels.breaks import breaks
from earnet.io.labels.markers import annotated_as_bad


def channels_of(raw: mne.io.BaseRaw, card: Card) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the name and signal of each ear and scalp channel that the recording has.

    A signal is `(times,)` in microvolts, and NaN where it is bad.
    """
    montage = Montage.of(card.ear, card.reference, card.bipolar)
    bad = annotated_as_bad(raw)
    bad[breaks(raw) - 1] = True  # so that no window or trial spans a break

    def recorded(name: str) -> np.ndarray | None:
        pick = find_channel(name, raw.ch_names)
        return None if pick is None else np.where(bad, np.nan, 1e6 * raw.get_data([pick])[0])

    names = card.ear + card.scalp
    if montage.minus.any():
        electrodes = [*map(recorded, montage.electrodes)]
        nothing = np.full(raw.n_times, np.nan)
        signal = np.array(
            [nothing if microvolts is None else microvolts for microvolts in electrodes]
        )
        present = montage.live(np.array([microvolts is not None for microvolts in electrodes]))
        derived = _derived(signal, montage, round(raw.info["sfreq"]))
        yield from ((card.ear[row], derived[row]) for row in np.flatnonzero(present))
        names = card.scalp
    for name in names:
        if (microvolts := recorded(name)) is not None:
            yield name, microvolts


def _derived(signal: np.ndarray, montage: Montage, second: int) -> np.ndarray:
    """Map microvolts `(electrodes, times)` to the montage's `(channels, times)`.

    As in training, a dead electrode leaves the reference, here a second at a time. A channel whose
    own electrode is dead shows that electrode, so that its fault is named.
    """
    for row in signal:  # with offsets, the reference would jump wherever an electrode leaves it
        row -= np.median(row[np.isfinite(row)]) if np.isfinite(row).any() else 0
    derived = np.empty((len(montage.plus), signal.shape[1]))
    for start in range(0, signal.shape[1], second):
        part = signal[:, start : start + second]
        known = np.isfinite(part)
        alive = (known.mean(1) > 0.5) & ~np.logical_or(*flat_and_railed(part))
        channels = montage.apply(np.where(known, part, 0), alive)
        channels[((montage.plus | montage.minus) & alive) @ ~known] = np.nan
        for row in np.flatnonzero(~montage.live(alive)):
            dead = np.flatnonzero((montage.plus[row] | montage.minus[row]) & ~alive)
            first = [place for place in dead if montage.plus[row, place]] or dead
            channels[row] = part[first[0]]
        derived[:, start : start + second] = channels
    return derived
