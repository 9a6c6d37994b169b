"""Figures and tables as files that a journal takes."""

import io
import warnings
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure

from earnet.io.text.writing import as_csv
from earnet.report.figure_data import figure_data
from earnet.report.latex import as_latex
from earnet.support.files import atomic, write_text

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
    figure.set_dpi(SCREEN_DPI)
    if layout := figure.get_layout_engine():
        FigureCanvasAgg(figure)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            layout.execute(figure)
        figure.set_layout_engine(None)
    return _drawn(figure, "png", SCREEN_DPI)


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


def _drawn(figure: Figure, kind: str, dpi: int) -> bytes:
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(image, format=kind, dpi=dpi, metadata=METADATA[kind])
    return image.getvalue()
