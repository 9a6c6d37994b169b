"""A self-contained HTML page. All text is escaped here and nowhere else."""

import base64
import re
from collections.abc import Iterable, Sequence
from html import escape
from importlib import resources
from pathlib import Path

import matplotlib
import pandas as pd

from earnet.evaluation.section import Section
from earnet.report.charts import STYLE
from earnet.report.publishing import as_png, as_svg_if_needed, publish_figure, publish_table
from earnet.support.files import atomic, write_text

SIMULATED_NOTICE = (
    "These recordings are simulated. The results show that the software works, not that a method "
    "does."
)
LONG = 6  # sections, from which a page lists them
LONGEST_KEY = 80


class Figures(dict[str, Path]):
    """The paths of a page's figures by name. `of_signal` names those that draw a recording."""

    of_signal: frozenset[str] = frozenset()


def write_page(
    folder: Path,
    *,
    title: str,
    subtitle: str,
    answer: str,
    sections: Iterable[Section],
    simulated: bool,
    notices: Sequence[str] = (),
    name: str | None = None,
    publish: bool = True,
) -> Figures:
    """Write `report.html`, and its figures again as files, whose paths are returned by name.

    Args:
        name: of a page that is written alone.
        publish: also write each figure as SVG and PDF with its data, and each table as LaTeX.
    """
    notices = [SIMULATED_NOTICE, *notices] if simulated else notices
    parts = [f"<h1>{escape(title)}</h1>", f'<p class="subtitle">{escape(subtitle)}</p>']
    first, *more = answer.split("\n")
    parts.append(f'<p class="answer">{escape(first)}</p>')
    parts += [f'<p class="evidence">{escape(line)}</p>' for line in more]
    parts += [f'<p class="notice">{escape(notice)}</p>' for notice in notices]
    body = _Body(None if name else folder, simulated, publish and not name)
    with matplotlib.rc_context(STYLE):  # sections are generated, and so drawn, inside this
        for section in sections:
            if not section.is_empty:
                body.add(section)
    style = (resources.files("earnet.report") / "style.css").read_text()
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
    write_text(
        folder / (name or "report.html"),
        f'<!doctype html>\n<html lang="en"><head>{head}<title>{escape(title)}</title>\n'
        f"<style>{style}</style></head><body>\n"
        + "\n".join([*parts, body.contents(), *body.parts])
        + "\n</body></html>\n",
    )
    return body.figures


class _Body:
    """The sections as HTML. With a `folder`, their figures and tables become files too."""

    def __init__(self, folder: Path | None, simulated: bool, publish: bool) -> None:
        self.folder = folder
        self.simulated = simulated
        self.publish = publish
        self.parts: list[str] = []
        self.titles: dict[str, str] = {}  # by key
        self.figures = Figures()
        self._tables: dict[str, str] = {}  # the key of the first section that had each

    def add(self, section: Section) -> None:
        key = stem = re.sub(r"\W+", "_", section.title.lower())[:LONGEST_KEY]
        while key in self.titles:
            key = f"{stem}_{len(self.titles)}" if key == stem else f"{key}_"
        self.titles[key] = section.title
        self.parts.append(f'<h2 id="{key}">{escape(section.title)}</h2>')
        self.parts.append(f"<p>{escape(section.text)}</p>")
        if section.figure:
            self._add_figure(key, section)
        if section.table is not None:
            self._add_table(key, section.table)
        if section.items:
            items = "".join(f"<li>{escape(item)}</li>" for item in section.items)
            self.parts.append(f"<ul>{items}</ul>")
        if section.listing:
            self.parts.append(f"<pre>{escape(section.listing)}</pre>")

    def contents(self) -> str:
        links = "".join(f"<li>{self._link(key)}</li>" for key in self.titles)
        is_long = len(self.titles) >= LONG
        return f'<nav aria-label="Contents"><ol>{links}</ol></nav>' if is_long else ""

    def _link(self, key: str) -> str:
        return f'<a href="#{key}">{escape(self.titles[key])}</a>'

    def _add_figure(self, key: str, section: Section) -> None:
        assert section.figure is not None
        png = as_png(section.figure, self.simulated)
        alt = escape(section.title)
        svg = as_svg_if_needed(section.figure)
        image = f"{'svg+xml' if svg else 'png'};base64,{base64.b64encode(svg or png).decode()}"
        self.parts.append(f'<img alt="{alt}" src="data:image/{image}">')
        if section.shows_signal:
            self.figures.of_signal |= {key}
        if self.folder:
            self.figures[key] = self.folder / "figures" / f"{key}.png"
            with atomic(self.figures[key]) as file:
                file.write(png)
        if self.publish:
            publish_figure(self.figures[key], section.figure, section.data, self.simulated)

    def _add_table(self, key: str, table: pd.DataFrame) -> None:
        if len(table):
            table = table.loc[:, ~(table.isna() | table.astype(object).eq("")).all().to_numpy()]
        html = table.to_html(index=False, na_rep="", border=0, escape=True)
        if (first := self._tables.setdefault(html, key)) != key:
            self.parts.append(f"<p>The table is that of {self._link(first)}.</p>")
            return
        self.parts.append(f'<div class="table">{html}</div>')
        if self.folder and self.publish:
            path = self.folder / "tables" / f"{key}.tex"
            publish_table(path, table, self.titles[key], self.simulated)
