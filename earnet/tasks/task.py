"""What a task and its metric define.

Both read `rows`, one method's held-out decisions. Their columns are `label`, the truth, and
`predicted`, with the task's output columns and the places of `earnet.data.units`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd


class Terms(NamedTuple):
    """A score, taken apart by decision."""

    score: float
    weight: np.ndarray  # (decisions,), summing to 1
    credit: np.ndarray  # (decisions,); its weighted mean is the score
    # Other answers would change the score by the sum of `truth * (others - answer)`.
    truth: np.ndarray  # (decisions, columns)
    answer: np.ndarray


class Uncertainty(NamedTuple):
    low: float  # of the 95% interval
    high: float
    p_of: Callable[[float], float]  # one-sided, that the true score is no more than a given one


class Metric(ABC):
    name: ClassVar[str]  # in metrics.json
    title: ClassVar[str]
    sentence: ClassVar[str]  # how the verdict gives a score
    lowest: ClassVar[float] = 0.0  # the highest is 1
    is_mean: ClassVar[bool] = False  # of its credits, each of which depends on one decision alone
    scale: ClassVar[float] = 1.0  # by which figures multiply a score
    digits: ClassVar[int] = 2
    unit: ClassVar[str] = ""
    gain_unit: ClassVar[str] = ""
    axis_end: ClassVar[float | None] = 1.0  # of a chart; None where scores lie far below 1

    @abstractmethod
    def terms(self, rows: pd.DataFrame) -> Terms:
        """The score is NaN where these rows cannot give one."""

    @abstractmethod
    def best_guess(self, terms: Terms, units: np.ndarray) -> np.ndarray:
        """Give the answers that score best when each decision knows only the number of its unit.

        `units` is `(decisions,)`, and the answers are `(decisions, columns)`.
        """

    @abstractmethod
    def uncertainty(self, rows: pd.DataFrame) -> Uncertainty:
        """For these subjects. The decisions of one block count as far as they differ."""

    def advantage(self, rows: pd.DataFrame, terms: Terms) -> np.ndarray:
        """Give each decision's part in how far the score lies above chance, `(decisions,)`.

        Chance is the greater of two scores that need no brain signal. One is the best guess from
        the subject or session alone, where training saw them. The other is what the method's own
        answers score on average when shuffled within each run.
        """
        guesses = self.best_guess(terms, rows["known"].to_numpy())
        shuffled = unit_means(terms.answer, rows["alike"].to_numpy())
        advantages = [
            (terms.truth * (terms.answer - other)).sum(1) for other in (guesses, shuffled)
        ]
        return min(advantages, key=lambda parts: parts.sum().round(12))

    def __eq__(self, other: object) -> bool:
        return type(self) is type(other) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(self.name)

    def show(self, score: float | None) -> str:
        return "none" if score is None else f"{self.scale * score:z.{self.digits}f}{self.unit}"

    def show_gain(self, gain: float) -> str:
        return f"{self.scale * gain:+z.{self.digits}f}"

    def show_span(self, low: float, high: float) -> str:
        between = " to " if low < 0 else "-"
        return self.show(low).removesuffix(self.unit) + between + self.show(high)


class Task(ABC):
    name: ClassVar[str]
    target: ClassVar[str]  # the column of the windows' table that is predicted and stratified by
    noun: ClassVar[str]  # what the verdict calls a target
    # Then a window's time or quality cannot give it away, and no chart can set answers against it.
    target_is_a_waveform: ClassVar[bool] = False

    def __init__(self, classes: Sequence[str]) -> None:
        self.classes = list(classes)

    @property
    def n_outputs(self) -> int:
        """Of a decoder, for each window."""
        return len(self.classes) or 1

    @abstractmethod
    def can_train(self, rows: pd.DataFrame) -> bool:
        """Whether these rows of the windows' table are enough to learn from."""

    @abstractmethod
    def predicted(self, scores: np.ndarray) -> np.ndarray:
        """Give the answers, `(windows,)`, that a decoder's `(windows, outputs)` stand for."""

    @abstractmethod
    def columns(self, scores: np.ndarray) -> dict[str, np.ndarray]:
        """Give the columns, each `(windows,)`, that `predict` writes for `(windows, outputs)`.

        The outputs are NaN for an unusable window.
        """

    @abstractmethod
    def metric(self, rows: pd.DataFrame) -> Metric:
        """The metric that judges these decisions."""

    @abstractmethod
    def describe(self, rows: pd.DataFrame) -> dict[str, Any]:
        """Plain figures of some decisions. Each metric's score is among them, under its name."""

    def evidence_columns(self, scores: np.ndarray) -> dict[str, np.ndarray]:
        """Give further columns of held-out decisions, which the metric needs and `predict` omits.

        The scores are `(windows, outputs)`, and each column is `(windows,)`.
        """
        return {}

    def marked(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The decisions, with any columns that compare `predicted` with `label`."""
        return rows

    def further_evidence(self, evidence_in: Callable[[Metric], dict[str, Any]]) -> dict[str, Any]:
        """A method's keys in metrics.json beside those of the metric that judges."""
        return {}


def unit_means(values: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Replace each row of `(rows, columns)` by the mean of its unit. `units` is `(rows,)`."""
    places = pd.factorize(units)[0]
    sums = np.stack([np.bincount(places, column) for column in values.T], axis=1)
    return (sums / np.bincount(places)[:, None])[places]
