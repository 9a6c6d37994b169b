"""What a study hands to its report."""

from dataclasses import dataclass

import pandas as pd
from matplotlib.figure import Figure


@dataclass
class Section:
    title: str
    text: str = ""
    figure: Figure | None = None
    table: pd.DataFrame | None = None
    listing: str = ""
