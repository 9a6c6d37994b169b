"""Following a sound's envelope in the EEG, and telling which talker is attended.

A decoder gives each talker's probability, then each talker's correlation with its reconstruction,
and then the correlations with `SHIFTS` shifted copies of the stimulus.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import scipy  # each part loads at its first use, which speeds up the start

from earnet.data.spec import PASSAGE
from earnet.tasks.classes import ACCURACY_KEYS, Accuracy, Classes
from earnet.tasks.task import Metric, Task, Terms, Uncertainty

SHIFTS = 19
NULLS = [f"null_{number}" for number in range(1, SHIFTS + 1)]
FEWEST_WINDOWS = 2  # to learn from


class EnvelopeCorrelation(Metric):
    """The mean over windows of Pearson's r between the reconstruction and the envelope.

    Listeners of one story err alike, so windows are no independent evidence. Each shift of the
    stimulus is the same for all windows, and the spread between shifts holds that likeness.
    """

    name = "correlation"
    title = "Correlation"
    sentence = "has a correlation of {score} with the envelope over {decisions}"
    lowest = -1.0
    is_mean = True
    digits = 3
    axis_end = None

    def terms(self, rows: pd.DataFrame) -> Terms:
        r = rows["correlation_stimulus"].to_numpy(float)
        weight = np.full(len(rows), 1 / len(rows))
        return Terms(float(r.mean()), weight, r, weight[:, None], r[:, None])

    def best_guess(self, terms: Terms, units: np.ndarray) -> np.ndarray:
        """Answer with correlations of zero, `(decisions, 1)`."""
        return np.zeros_like(terms.answer)

    def advantage(self, rows: pd.DataFrame, terms: Terms) -> np.ndarray:
        """Give each decision's part in the lead over the shifted stimuli, `(decisions,)`."""
        return terms.weight * (terms.credit - rows[NULLS].to_numpy(float).mean(1))

    def uncertainty(self, rows: pd.DataFrame) -> Uncertainty:
        terms = self.terms(rows)
        nulls = rows[NULLS].to_numpy(float).mean(0)
        blocks = np.bincount(pd.factorize(rows["block"])[0], terms.credit - terms.score) / len(rows)
        variance = max(nulls.var(ddof=1) * (1 + 1 / SHIFTS), float(blocks @ blocks), 1e-12)
        mean = scipy.stats.t(SHIFTS - 1, terms.score, variance**0.5)
        low, high = np.clip(mean.interval(0.95), -1, 1).tolist()
        return Uncertainty(low, high, lambda chance: float(mean.cdf(chance)))


class TalkerAccuracy(Accuracy):
    """The attended talker is always named `stimulus`, which no decoder can know."""

    def __init__(self, n_talkers: int) -> None:
        self.n_talkers = n_talkers

    def advantage(self, rows: pd.DataFrame, terms: Terms) -> np.ndarray:
        """Give each decision's part in the lead over a random choice of talker, `(decisions,)`."""
        return terms.weight * (terms.credit - 1 / self.n_talkers)


class Tracking(Task):
    """Its classes are the talkers, of which the first is attended."""

    name = "tracking"
    target = PASSAGE
    noun = "passage"
    target_is_a_waveform = True

    @property
    def n_outputs(self) -> int:
        return 2 * len(self.classes) + SHIFTS

    def can_train(self, rows: pd.DataFrame) -> bool:
        return int((rows["class_index"] >= 0).sum()) >= FEWEST_WINDOWS

    def predicted(self, scores: np.ndarray) -> np.ndarray:
        """Name the likeliest talker of each row of `(windows, outputs)`, as `(windows,)`.

        A tie goes against the attended talker, or a decoder that says nothing would win.
        """
        return np.array(self.classes)[::-1][scores[:, len(self.classes) - 1 :: -1].argmax(1)]

    def columns(self, scores: np.ndarray) -> dict[str, np.ndarray]:
        """Split `(windows, outputs)` into a label, scores and correlations, each `(windows,)`."""
        shares, correlations, _ = np.split(scores, len(self.classes) * np.array([1, 2]), axis=1)
        columns = Classes(self.classes).columns(shares)
        columns["label"] = np.where(columns["label"] == "", "", self.predicted(scores))
        return columns | {
            f"correlation_{c}": correlations[:, k] for k, c in enumerate(self.classes)
        }

    def evidence_columns(self, scores: np.ndarray) -> dict[str, np.ndarray]:
        """Take each shifted stimulus's correlations, `(windows,)`, from `(windows, outputs)`."""
        return dict(zip(NULLS, scores[:, -SHIFTS:].T, strict=True))

    def metric(self, rows: pd.DataFrame) -> Metric:
        return EnvelopeCorrelation()

    def describe(self, rows: pd.DataFrame) -> dict[str, Any]:
        return {
            "correlation": EnvelopeCorrelation().terms(rows).score,
            "accuracy": float(rows["correct"].mean()),
        }

    def marked(self, rows: pd.DataFrame) -> pd.DataFrame:
        return rows.assign(label=self.classes[0], correct=rows["predicted"] == self.classes[0])

    def further_evidence(self, evidence_in: Callable[[Metric], dict[str, Any]]) -> dict[str, Any]:
        figures = evidence_in(TalkerAccuracy(len(self.classes)))
        return {key: figures[score_key] for score_key, key in ACCURACY_KEYS.items()}
