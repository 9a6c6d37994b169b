"""Notice one signal or hypnogram under two names, which would be in training and in test."""

from collections import Counter
from collections.abc import Iterable, Sequence

import mne
import numpy as np

from earnet.data.fingerprints import fingerprints
from earnet.io.cards.dataset import Recording
from earnet.support.errors import EarnetError

FEWEST_CHANGES = 3  # two hypnograms with fewer can be equal by chance
MOST_SHARED = 0.5  # of the shorter recording; the parts of a split file may overlap a little


class Copies:
    """It remembers each signal and hypnogram that it is shown."""

    def __init__(self) -> None:
        self.first_with_hash: dict[int, str] = {}
        self.n_hashes: dict[str, int] = {}
        self.first_with_stages: dict[str, Recording] = {}

    def require_new_signal(self, name: str, raw: mne.io.BaseRaw, electrodes: Sequence[str]) -> None:
        """Refuse a recording that holds the samples of an earlier one, whole or cropped."""
        # The first counts twice, since electrodes with an average reference sum to nothing.
        hashes = fingerprints(raw, [electrodes[0], *electrodes]).tolist()
        self.n_hashes[name] = len(hashes)
        holders = Counter(self.first_with_hash.setdefault(number, name) for number in hashes)
        for other, count in holders.items():
            if other != name and count > MOST_SHARED * min(len(hashes), self.n_hashes[other]):
                raise EarnetError(
                    f"{name} holds the same signal as {other}. A decoder would be tested on what "
                    "it had learned. Remove one of the two from the study."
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
