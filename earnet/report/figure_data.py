"""The numbers that a Matplotlib figure draws, as one tidy table."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.category import StrCategoryLocator
from matplotlib.collections import LineCollection, PathCollection, PolyCollection, QuadMesh
from matplotlib.container import BarContainer
from matplotlib.figure import Figure
from matplotlib.lines import AxLine
from matplotlib.patches import StepPatch
from matplotlib.ticker import FixedLocator

COLUMNS = ["panel", "series", "kind", "x", "y", "x_end", "y_end", "value", "x_name", "y_name"]
Drawn = tuple[Any, str, dict[str, Any]]  # the artist, its kind, and its columns


def figure_data(figure: Figure) -> pd.DataFrame:
    """A row for each point, bar, segment or cell, in the units of its axes.

    `x_name` and `y_name` hold the tick's text where an axis lists categories.
    """
    parts = []
    panels = [axes for axes in figure.axes if axes.axison and axes.get_label() != "<colorbar>"]
    for number, axes in enumerate(panels, 1):
        title = axes.get_title() or axes.get_ylabel() or str(number)
        for count, (artist, kind, columns) in enumerate(_drawn(axes), 1):
            label = str(artist.get_label() or "_")
            series = f"{kind} {count}" if label.startswith("_") else label
            part = pd.DataFrame(columns).assign(panel=title, series=series, kind=kind)
            for key, axis in (("x", axes.xaxis), ("y", axes.yaxis)):
                if names := _tick_names(axis):
                    part[f"{key}_name"] = part[key].round().map(names)
            parts.append(part)
    if not parts:
        return pd.DataFrame(columns=COLUMNS[:5])
    return pd.concat(parts).reindex(columns=COLUMNS).dropna(axis=1, how="all")


def _drawn(axes: Axes) -> Iterator[Drawn]:
    for line in (artist for artist in axes.lines if not isinstance(artist, AxLine)):
        # A line across the whole panel, such as chance, has one coordinate that is no data.
        is_data = line.get_transform().contains_branch_seperately(axes.transData)
        x, y = np.where(is_data, np.asarray(line.get_xydata(), float), np.nan).T
        yield line, "line", {"x": x, "y": y}
    for bars in (artist for artist in axes.containers if isinstance(artist, BarContainer)):
        centres = np.array([bar.get_center() for bar in bars]).reshape(-1, 2)
        x, y = (
            (bars.datavalues, centres[:, 1])
            if bars.orientation == "horizontal"
            else (centres[:, 0], bars.datavalues)
        )
        yield bars, "bar", {"x": np.asarray(x, float), "y": np.asarray(y, float)}
    for steps in (artist for artist in axes.patches if isinstance(artist, StepPatch)):
        values, edges, _ = steps.get_data()
        yield steps, "step", {"x": edges[:-1], "x_end": edges[1:], "y": values}
    for collection in axes.collections:
        yield from _of_collection(collection)
    for image in axes.images:
        cells = image.get_array()
        left, right, bottom, top = image.get_extent()
        if cells is not None and cells.ndim == 2:
            first, last = (top, bottom) if image.origin == "upper" else (bottom, top)
            x, y = _centres(left, right, cells.shape[1]), _centres(first, last, cells.shape[0])
            yield image, "cell", _cells(np.tile(x, len(y)), y.repeat(len(x)), cells)


def _of_collection(collection: Any) -> Iterator[Drawn]:
    if isinstance(collection, QuadMesh):
        corners = np.asarray(collection.get_coordinates())
        centres = (corners[:-1, :-1] + corners[1:, 1:]) / 2
        yield collection, "cell", _cells(centres[..., 0], centres[..., 1], collection.get_array())
    elif isinstance(collection, PathCollection):
        x, y = np.ma.filled(np.ma.asarray(collection.get_offsets(), float), np.nan).T
        yield collection, "point", {"x": x, "y": y, "value": collection.get_array()}
    elif isinstance(collection, LineCollection):
        ends = [
            [*segment[0], *segment[-1]] for segment in collection.get_segments() if len(segment)
        ]
        values = np.reshape(ends, (-1, 4)).T
        yield collection, "segment", dict(zip(COLUMNS[3:7], values, strict=True))
    elif isinstance(collection, PolyCollection) and len(paths := collection.get_paths()):
        x, y = np.concatenate([np.asarray(path.vertices) for path in paths]).T
        yield collection, "outline", {"x": x, "y": y}


def _cells(x: np.ndarray, y: np.ndarray, values: Any) -> dict[str, np.ndarray]:
    """Flatten the cells' centres and values into columns `(cells,)`, with NaN where masked."""
    filled: np.ndarray = np.ma.filled(np.ma.asarray(values, float), np.nan)
    return {"x": x.ravel(), "y": y.ravel(), "value": filled.ravel()}


def _centres(start: float, stop: float, count: int) -> np.ndarray:
    """Return the centres, `(count,)`, of equal cells from `start` to `stop`."""
    return start + (stop - start) * (np.arange(count) + 0.5) / count


def _tick_names(axis: Any) -> dict[float, str]:
    if not isinstance(axis.get_major_locator(), FixedLocator | StrCategoryLocator):
        return {}
    places = np.asarray(axis.get_majorticklocs(), float)
    names = axis.get_major_formatter().format_ticks(places)
    is_numeric = all(name == f"{place:g}" for place, name in zip(places, names, strict=True))
    return {} if is_numeric or (places % 1).any() else dict(zip(places, names, strict=True))
