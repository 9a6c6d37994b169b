"""A study that measures the recordings themselves, and so has no folds and no checkpoint."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar, NamedTuple

import pandas as pd

from earnet.evaluation.section import Section


class Findings(NamedTuple):
    answer: str
    table: pd.DataFrame  # a row a channel
    sections: Iterator[Section]


class Survey(ABC):
    title: ClassVar[str]

    @abstractmethod
    def measure(self) -> Findings: ...
