"""Figures and tables as files that a journal takes."""

import io
import warnings
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
from matplotlib.text import Text

from earnet.io.text.writing import as_csv
from earnet.report.figure_data import figure_data
from earnet.report.latex import as_latex
from earnet.support.files import atomic, write_text

USUAL_FONT = "DejaVu Sans"
SCREEN_DPI, PRINT_DPI = 130, 200
# With no date in them, the same figure gives the same file.
METADATA: dict[str, Any] = {
    "png": {"Software": None},
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
}


def as_png(figure: Figure, simulated: bool) -> bytes:
    """It also fixes the figure's layout, which each later format would work out again."""
    if simulated:
        figure.suptitle("Simulated data", x=0.995, ha="right", size=8, color="#8a6d00")
    if letters := _beyond_the_usual_font(figure):
        fonts = [USUAL_FONT, *_fonts_with(frozenset(letters))]
        for text in figure.findobj(Text):
            text.set_fontfamily([*fonts, "sans-serif"])
    figure.set_dpi(SCREEN_DPI)
    if layout := figure.get_layout_engine():
        FigureCanvasAgg(figure)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            layout.execute(figure)
        figure.set_layout_engine(None)
    return _drawn(figure, "png", SCREEN_DPI)


def as_svg_if_needed(figure: Figure) -> bytes | None:
    """Give SVG if no font here has all the figure's letters. A reader's browser may have them."""
    letters = _beyond_the_usual_font(figure)
    for family in _fonts_with(frozenset(letters)) if letters else []:
        letters -= _letters_of(findfont(FontProperties([family])))
    return _drawn(figure, "svg", SCREEN_DPI) if letters else None


def publish_figure(png: Path, figure: Figure, data: pd.DataFrame | None, simulated: bool) -> None:
    """Write SVG, PDF and CSV beside the PNG. Without `data`, the CSV has what the figure draws."""
    for axes in figure.axes:
        for mesh in (artist for artist in axes.collections if isinstance(artist, QuadMesh)):
            mesh.set_rasterized(True)  # a spectrogram as shapes would take many megabytes
    for kind in ("svg", "pdf"):
        with atomic(png.with_suffix(f".{kind}")) as file:
            file.write(_drawn(figure, kind, PRINT_DPI))
    table = figure_data(figure) if data is None else data
    write_text(png.with_suffix(".csv"), as_csv(table.assign(simulated=simulated)))


def publish_table(path: Path, table: pd.DataFrame, title: str, simulated: bool) -> None:
    write_text(path, as_latex(table, title + (" (simulated data)" if simulated else "")))


def _beyond_the_usual_font(figure: Figure) -> set[str]:
    """Give the letters, such as Chinese ones, that the usual font would draw as boxes."""
    texts = [*figure.texts, *(text for legend in figure.legends for text in legend.texts)]
    letters = {letter for text in texts for letter in text.get_text()}
    for axes in figure.axes:
        texts = [*axes.texts, axes.title, axes.xaxis.label, axes.yaxis.label]
        texts += legend.texts if (legend := axes.get_legend()) else []
        letters.update(*(text.get_text() for text in texts))
        for axis in (axes.xaxis, axes.yaxis):
            ticks = axis.get_major_formatter().format_ticks([*axis.get_majorticklocs()])
            letters.update(*map(str, ticks))
    return letters - {"\n"} - _letters_of(findfont(USUAL_FONT))


@cache
def _fonts_with(letters: frozenset[str]) -> list[str]:
    """Name installed font families that together have as many of the letters as any do."""
    families = []
    for font in fontManager.ttflist:
        if (
            letters
            and "Last Resort" not in font.name
            and (held := letters & _letters_of(font.fname))
        ):
            families.append(font.name)
            letters -= held
    return families


@lru_cache(8)
def _letters_of(file: str) -> frozenset[str]:
    return frozenset(map(chr, get_font(file).get_charmap()))


def _drawn(figure: Figure, kind: str, dpi: int) -> bytes:
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(image, format=kind, dpi=dpi, metadata=METADATA[kind])
    return image.getvalue()
