"""The viewer's page. It holds its data and Plotly, compressed, and so needs no network."""

import json
from collections.abc import Sequence
from html import escape
from importlib import resources
from pathlib import Path
from string import Template

import mne

from earnet.io.cards.card import Card
from earnet.report.viewer.packing import as_text, packed
from earnet.support.files import write_text

# Samples, at about 1.2 bytes each. Eight hours of a channel keep 100 Hz.
OF_A_CHANNEL, OF_A_PAGE, FEWEST = 2_900_000, 60_000_000, 2000


class Viewer:
    """Add up to `n_recordings`, which share the page's room, and then `write`."""

    def __init__(self, title: str, n_recordings: int, card: Card | None) -> None:
        self.title = title
        self.room = OF_A_PAGE // max(1, n_recordings)
        self.card = card
        self.names: list[str] = []
        self.blocks: list[str] = []

    def add(self, name: str, raw: mne.io.BaseRaw, problems: Sequence[str]) -> None:
        picks = [*mne.pick_types(raw.info, eeg=True, exclude=[])] or [*range(len(raw.ch_names))]
        budget = max(FEWEST, min(OF_A_CHANNEL, self.room // len(picks)))
        content = packed(raw, picks, budget, self.card.limit if self.card else None)
        is_simulated = bool(self.card and self.card.simulated)
        content["problems"] = ["This recording is simulated."] * is_simulated + [*problems]
        self.names.append(name)
        # With no < in it, no marker's text can end the script that holds it.
        self.blocks.append(json.dumps(content, allow_nan=False).replace("<", "\\u003c"))

    def write(self, path: Path) -> None:
        assets = resources.files("earnet.report.viewer")
        plotly = (resources.files("plotly") / "package_data/plotly.min.js").read_bytes()
        page = Template((assets / "viewer.html").read_text("utf-8")).substitute(
            title=escape(self.title),
            style=(resources.files("earnet.report") / "style.css").read_text("utf-8"),
            options="".join(f"<option>{escape(name)}</option>" for name in self.names),
            recordings="\n".join(
                f'<script type="application/json" class="recording">{block}</script>'
                for block in self.blocks
            ),
            plotly=as_text(plotly),
            script=(assets / "viewer.js").read_text("utf-8"),
        )
        write_text(path, page)
