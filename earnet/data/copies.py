"""Notice one signal or hypnogram under two names, which would be in training and in test."""

from collections.abc import Iterable

import numpy as np

from earnet.data.fingerprints import FEWEST_SHARED
from earnet.io.cards.dataset import Recording
from earnet.support.errors import EarnetError

FEWEST_CHANGES = 3  # two hypnograms with fewer can be equal by chance


class Copies:
    """It remembers each signal and hypnogram that it is shown."""

    def __init__(self) -> None:
        self.hashes: dict[str, np.ndarray] = {}  # each recording's `fingerprints`
        self.first_with_stages: dict[str, Recording] = {}

    def require_distinct_signals(self) -> None:
        """Refuse two recordings that hold the same signal, or some seconds of it."""
        names = [*self.hashes]
        hashes = np.concatenate([np.zeros(0, np.int64), *self.hashes.values()])
        holders = np.repeat(range(len(names)), [*map(len, self.hashes.values())])
        _, firsts, places = np.unique(hashes, return_index=True, return_inverse=True)
        pairs = np.stack([holders, holders[firsts][places]])
        pairs, counts = np.unique(pairs[:, pairs[0] != pairs[1]], axis=1, return_counts=True)
        if (counts >= FEWEST_SHARED).any():
            copy, original = (names[holder] for holder in pairs[:, counts.argmax()])
            raise EarnetError(
                f"{copy} holds the same signal as {original}, in whole or in part. A decoder would "
                "be tested on what it had learned. Remove one of the two from the study."
            )

    def of_hypnogram(self, recording: Recording, stages: Iterable[str]) -> str | None:
        """Give a warning if another subject has the same stages."""
        scored = np.array([*stages])
        if np.count_nonzero(scored[1:] != scored[:-1]) < FEWEST_CHANGES:
            return None
        first = self.first_with_stages.setdefault(" ".join(scored), recording)
        if first.subject == recording.subject:
            return None
        return (
            f"Its hypnogram is identical to that of {first.name}, of subject {first.subject}. "
            "Find whose it is, and list the other under exclude."
        )
