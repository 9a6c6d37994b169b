"""A schematic ear, with a value on each electrode whose name says where it lies."""

import re
from collections import defaultdict

import numpy as np
import pandas as pd
import scipy.interpolate
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from earnet.io.cards.montage import hemisphere_of
from earnet.io.channels import PREFIX
from earnet.report.charts import MUTED, REFERENCE

# Seen from the side, with the ear canal at 0 and the back of the head towards positive x.
OUTLINES = (
    [(-0.55, 0.9), (-0.3, 1.5), (0.45, 1.7), (1.2, 1.25), (1.35, 0.3), (0.9, -0.7), (0.4, -1.45)],
    [(0.4, -1.45), (0.0, -1.6), (-0.35, -1.35), (-0.45, -0.9)],
    [(-0.3, 0.75), (-0.05, 1.25), (0.5, 1.4), (1.0, 1.05), (1.1, 0.3), (0.8, -0.45)],
    [(-0.4, 0.45), (0.2, 0.85), (0.8, 0.5), (0.7, -0.35), (0.0, -0.7), (-0.35, -0.5), (-0.45, 0.0)],
)
SITES = {  # by the left side's name
    "T7": (0.1, 2.25),
    "T3": (0.1, 2.25),
    "FT7": (-1.2, 2.1),
    "TP7": (1.2, 2.15),
    "P7": (2.0, 1.7),
    "T5": (2.0, 1.7),
    "T9": (-1.1, 0.2),
    "FT9": (-1.3, 0.9),
    "TP9": (1.85, 0.0),
    "P9": (2.2, 0.8),
    "M1": (1.4, -1.0),
    "A1": (0.0, -1.25),
}
CANAL = (0.0, 0.0)
CONCHA = {"A": (0.25, 0.95), "B": (0.85, 0.45), "C": (0.75, -0.45)}
TRAGUS = (-0.9, -0.1)
SPREAD = 0.3
GRID = {str(number): number for number in range(1, 11)} | {"4A": 4.4, "4B": 4.8}


def place_of(name: str) -> tuple[str, float, float] | None:
    """The side, and the place on that ear; None for a pair, or a name that does not say."""
    plain = re.sub(r"^CEEGRID|[ _]", "", PREFIX.sub("", name.strip()).upper())
    if not (side := hemisphere_of(name)) or re.search(r"\w-(?!REF$)[A-Z]", plain):
        return None
    if match := re.fullmatch(r"[LR]0?(\d\d?[AB]?)", plain):  # the cEEGrid's arc behind the ear
        angle = np.radians(115 - 230 / 9 * (GRID.get(match[1], np.nan) - 1))
        return None if np.isnan(angle) else (side, 0.2 + 1.9 * np.cos(angle), 2.25 * np.sin(angle))
    if match := re.fullmatch(r"([AMTP]|[FT][TP])(\d\d?)(-REF)?", plain):
        site = f"{match[1]}{int(match[2]) - (side == 'R')}"
        return (side, *SITES[site]) if site in SITES else None
    if match := re.fullmatch(r"E?[LR]([ABCT])\d?", plain):
        return side, *CONCHA.get(match[1], TRAGUS)
    return (side, *CANAL) if re.search("^E?[LR]|EAR|LEFT|RIGHT", plain) else None


def draw_ear(axes: Axes, side: str, values: pd.Series, colours: str, scale: Normalize) -> None:
    """`values` are by channel. Electrodes that share a place stand in a ring about it."""
    turn = 1 if side == "L" else -1
    for points in OUTLINES:
        curve = scipy.interpolate.CubicSpline(range(len(points)), points)
        x, y = curve(np.linspace(0, len(points) - 1, 60)).T
        axes.plot(turn * x, y, color=MUTED, linewidth=1.5, solid_capstyle="round")
    names = defaultdict(list)
    for name in values.index:
        if (place := place_of(name)) and place[0] == side:
            names[place[1:]].append(name)
    for (x, y), ring in names.items():
        radius = SPREAD / np.sin(np.pi / len(ring)) if len(ring) > 1 else 0
        for number, name in enumerate(ring):
            angle = 2 * np.pi * number / len(ring)
            colour = colormaps[colours](scale(values[name]))
            at = turn * (x + radius * np.sin(angle)), y + radius * np.cos(angle)
            axes.scatter(*at, 430, [colour], edgecolors=REFERENCE, linewidths=0.5, zorder=3)
            ink = "white" if scale(values[name]) > 0.6 else REFERENCE
            text = f"{PREFIX.sub('', name)[:5]}\n{float(f'{values[name]:.2g}'):g}"
            axes.text(*at, text, size=6, ha="center", va="center", color=ink, linespacing=1)
    axes.set(xlim=sorted([-1.7 * turn, 2.6 * turn]), ylim=(-2.65, 2.65), aspect="equal")
    axes.set_title("Left ear" if side == "L" else "Right ear", size=9)
    axes.set_axis_off()
