"""What a study hands to its report."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure


@dataclass
class Section:
    """One part of a report: a heading, and what stands under it.

    Args:
        title: the heading, which also names the files of its figure and table.
        text: a paragraph of plain text.
        figure: a Matplotlib figure.
        table: a table, shown without its index.
        listing: text that is shown as it is, in a fixed width.
        items: a list with bullets.
        data: the figure's numbers, for its CSV file; by default they are read from the figure.
        shows_signal: whether the figure draws a recording itself. It then never goes to W&B.

    Examples:
        >>> section = earnet.Section("Notes", "Subject 3 fell asleep.", items=["in run 2"])
    """

    title: str
    text: str = ""
    figure: Figure | None = None
    table: pd.DataFrame | None = None
    listing: str = ""
    items: Sequence[str] = ()
    data: pd.DataFrame | None = None
    shows_signal: bool = False

    @property
    def is_empty(self) -> bool:
        """Whether it has only its heading. A report leaves such a section out."""
        return self.table is None and not (self.text or self.figure or self.listing or self.items)


class Extra(NamedTuple):
    """A further analysis that a run was asked for."""

    name: str  # of its setting and its CSV file
    table: pd.DataFrame
    answer: str  # for the verdict
    method: str  # for the methods paragraph
    sections: Iterable[Section]
