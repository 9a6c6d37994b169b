"""The talkers' envelopes on a recording's clock. There, each is a channel of its own."""

import re
from bisect import insort
from collections.abc import Iterable, Sequence

import mne
import numpy as np

from earnet.io.labels.breaks import closed_breaks
from earnet.io.labels.markers import marked_trials
from earnet.io.sound.envelope import Envelope
from earnet.support.errors import warn

STIMULUS, COMPETING = "stimulus", "competing"
SHIFTED = "shifted"  # the rival where there is one talker: another stretch of the stimulus
TALKER = re.compile(rf"{STIMULUS}|{COMPETING}(_\d+)?")


def talker_names(count: int) -> list[str]:
    """Of that many talkers, with the rival that a single one gets."""
    others = [COMPETING, *(f"{COMPETING}_{k}" for k in range(2, count))] if count > 1 else [SHIFTED]
    return [STIMULUS, *others]


def talkers_among(channels: Iterable[str]) -> list[str]:
    return talker_names(sum(TALKER.fullmatch(name) is not None for name in channels))


class Soundtrack:
    """Talkers who begin together: with the signal, or at each `marker`.

    Args:
        envelopes: the stimulus, and then any competing talkers.
        delay: seconds from the start or the marker to the sound.
    """

    def __init__(
        self, envelopes: Sequence[Envelope], sfreq: float, marker: str | None, delay: float = 0.0
    ) -> None:
        self.envelopes = [envelope.at_rate(sfreq) for envelope in envelopes]
        self.sfreq = sfreq
        self.marker = marker
        self.delay = delay
        self.changes: list[tuple[float, bool]] = [] if marker else [(delay, True)]

    def begin(self, seconds: float) -> None:
        insort(self.changes, (seconds + self.delay, True))

    def lose(self, seconds: float) -> None:
        """After a break of unknown length, nobody knows where in the sound the signal is."""
        insort(self.changes, (seconds, False))

    def samples(self, first: int, count: int) -> np.ndarray:
        """Give `(talkers, count)` from sample `first` on, with NaN where a talker is unheard."""
        seconds = (first + np.arange(count)) / self.sfreq
        starts = np.array([np.nan, *(at if begins else np.nan for at, begins in self.changes)])
        latest = np.searchsorted([at for at, _ in self.changes], seconds + 0.5 / self.sfreq)
        elapsed = np.nan_to_num(seconds - starts[latest], nan=-1e9)
        return np.stack([envelope.at(elapsed) for envelope in self.envelopes])

    def added_to(self, raw: mne.io.BaseRaw, name: str) -> mne.io.BaseRaw:
        """A copy with the talkers as channels, in place of any that it had."""
        if self.marker:
            for onset in marked_trials(raw, {self.marker: STIMULUS}, None)["onset_s"]:
                self.begin(onset)
        for sample in closed_breaks(raw):
            self.lose(sample / self.sfreq)
            if not self.marker:
                warn(
                    f"{name}: the recording has a break of unknown length, so the signal after it "
                    "cannot be aligned with the stimulus. Restart the sound after a break, and "
                    "record a marker at each start."
                )
        names = talker_names(len(self.envelopes))[: len(self.envelopes)]
        info = mne.create_info(names, self.sfreq, "misc")
        sounds = mne.io.RawArray(self.samples(0, raw.n_times), info, verbose="error")
        raw = raw.copy().load_data(verbose="error")
        raw.drop_channels([channel for channel in raw.ch_names if TALKER.fullmatch(channel)])
        return raw.add_channels([sounds], force_update_info=True)


def talker_rows(raw: mne.io.BaseRaw, talkers: Sequence[str]) -> np.ndarray:
    """Give the envelopes `(talkers, times)`, with NaN for a talker that the recording lacks."""
    rows = np.full((len(talkers), raw.n_times), np.nan)
    for row, name in zip(rows, talkers, strict=True):
        if name in raw.ch_names:
            row[:] = raw.get_data([raw.ch_names.index(name)])[0]
    return rows
