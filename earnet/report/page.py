"""A self-contained HTML page. All text is escaped here and nowhere else."""

import base64
import io
import re
import warnings
from collections.abc import Iterable, Sequence
from html import escape
from importlib import resources
from pathlib import Path

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from earnet.evaluation.section import Section
from earnet.files import atomic, write_text
from earnet.report.charts import STYLE

SIMULATED_NOTICE = (
    "These recordings are simulated. The results show that the software works, not that a method "
    "does."
)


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
) -> dict[str, Path]:
    """Write `report.html`, and its figures again as files, whose paths are returned by name.

    A page with another `name` is written alone.
    """
    notices = [SIMULATED_NOTICE, *notices] if simulated else notices
    parts = [f"<h1>{escape(title)}</h1>", f'<p class="subtitle">{escape(subtitle)}</p>']
    first, *more = answer.split("\n")
    parts.append(f'<p class="answer">{escape(first)}</p>')
    parts += [f'<p class="evidence">{escape(line)}</p>' for line in more]
    parts += [f'<p class="notice">{escape(notice)}</p>' for notice in notices]
    figures = {}
    with matplotlib.rc_context(STYLE):  # sections are generated, and so drawn, inside this
        for section in sections:
            parts.append(f"<h2>{escape(section.title)}</h2><p>{escape(section.text)}</p>")
            if section.figure:
                png, key = (
                    _png(section.figure, simulated),
                    re.sub(r"\W+", "_", section.title.lower()),
                )
                if name is None:
                    figures[key] = folder / "figures" / f"{key}.png"
                    with atomic(figures[key]) as file:
                        file.write(png)
                alt, image = escape(section.title), base64.b64encode(png).decode()
                parts.append(f'<img alt="{alt}" src="data:image/png;base64,{image}">')
            if section.table is not None:
                table = section.table.to_html(index=False, na_rep="", border=0, escape=True)
                parts.append(f'<div class="table">{table}</div>')
            if section.listing:
                parts.append(f"<pre>{escape(section.listing)}</pre>")
    style = (resources.files("earnet.report") / "style.css").read_text()
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
    write_text(
        folder / (name or "report.html"),
        f'<!doctype html>\n<html lang="en"><head>{head}<title>{escape(title)}</title>\n'
        f"<style>{style}</style></head><body>\n" + "\n".join(parts) + "\n</body></html>\n",
    )
    return figures


def _png(figure: Figure, simulated: bool) -> bytes:
    if simulated:
        figure.suptitle("Simulated data", x=0.995, ha="right", size=8, color="#8a6d00")
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.set_dpi(130)
        if layout := figure.get_layout_engine():  # savefig would draw everything twice for it
            FigureCanvasAgg(figure)
            layout.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
    return image.getvalue()
