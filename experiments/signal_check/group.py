"""Each channel's measures over subjects: as a table, in a few lines, and on the ears."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from earnet.evaluation.section import Section
from earnet.evaluation.sensor_measures import by_subject, title_of
from earnet.evaluation.statistics import mean_interval
from earnet.report.charts import ACCENT, MUTED, panels
from earnet.report.ears import draw_ear, place_of

RESPONSES = ("alpha_ratio", "snr_db", "evoked_snr_db")
LEADING = (*RESPONSES, "noise_floor", "mains_uv", "alpha_peak_db")
MOST_PANELS, MOST_LINES = 3, 18


def over_subjects(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each channel and measure. A subject's sessions are averaged first."""
    subjects = by_subject(table).melt(["subject", "channel", "place"], var_name="measure").dropna()
    rows = []
    for key, measured in subjects.groupby(["channel", "place", "measure"], sort=False):
        mean, low, high = mean_interval(measured["value"])
        can_be_negative = "_db" in key[2] or "correlation" in key[2]
        rows.append((*key, len(measured), mean, low if can_be_negative else max(low, 0), high))
    return pd.DataFrame(rows, columns=["channel", "place", "measure", "n", "mean", "low", "high"])


def in_brief(group: pd.DataFrame) -> Iterator[str]:
    """A line for each ear channel."""
    rows = group[(group["place"] == "ear") & group["measure"].isin(_leading(group))]
    if rows["n"].max() > 1:
        yield f"Means over {rows['n'].max()} subjects, with their 95% intervals:"
    for number, (name, of_channel) in enumerate(rows.groupby("channel", sort=False)):
        if number == MOST_LINES:
            yield "group.csv has the other channels."
            break
        parts = (
            f"{title_of(row.measure)} {_with_interval(row)}" for row in of_channel.itertuples()
        )
        yield f"{name}: {'; '.join(parts)}"


def group_sections(group: pd.DataFrame, table: pd.DataFrame) -> Iterator[Section]:
    if not (measures := _leading(group)):
        return
    names = group["channel"][group["place"] == "ear"].unique()
    sides = sorted({place[0] for name in names if (place := place_of(name))})
    height = max(2.9 if sides else 1.5, 0.8 + 0.16 * group["channel"].nunique())
    ratios = [1.0] * len(sides) + [1.25]
    figure, all_axes = panels(
        len(measures), len(ratios), len(measures) * height, width_ratios=ratios
    )
    subjects = by_subject(table)
    for measure, (*ears, axes) in zip(measures, all_axes.reshape(len(measures), -1), strict=True):
        rows = group[group["measure"] == measure]
        _intervals(axes, rows, subjects[["channel", measure]])
        means = rows[rows["place"] == "ear"].set_index("channel")["mean"]
        colours = "Oranges" if measure in (*RESPONSES, "alpha_peak_db") else "Purples"
        for side, ear_axes in zip(sides, ears, strict=True):
            draw_ear(ear_axes, side, means, colours, Normalize(min(0, means.min()), means.max()))
    shown = group.assign(cell=[*map(_with_interval, group.itertuples())])
    shown = shown[shown["measure"].isin([*LEADING, "alpha_peak_hz", "blink_uv", "jaw_uv"])]
    shown = shown.pivot(index="channel", columns="measure", values="cell")
    order = [name for name in group["measure"].unique() if name in shown]
    shown = shown.reindex(index=group["channel"].unique(), columns=order).rename(columns=title_of)
    text = f"Means over {group['n'].max()} subject(s), with their 95% intervals. "
    text += "Small dots are subjects, and grey marks are scalp channels."
    text += " The places on the ears follow the names, and are schematic." if sides else ""
    shown = shown.rename_axis(columns=None).reset_index()
    yield Section("The group", text, figure, shown, data=group[group["measure"].isin(measures)])


def _leading(group: pd.DataFrame) -> list[str]:
    present = set(group["measure"][group["place"] == "ear"])
    return [name for name in LEADING if name in present][:MOST_PANELS]


def _with_interval(row: Any) -> str:
    values = np.array([row.mean, row.low, row.high])
    digits = int(np.clip(1 - np.floor(np.log10(np.nanmax(np.abs(values)) + 1e-9)), 1, 3))
    mean, low, high = (f"{value:z.{digits}f}" for value in values)
    return mean + ("" if np.isnan(row.high) else f" ({low} to {high})")


def _intervals(axes: Axes, rows: pd.DataFrame, subjects: pd.DataFrame) -> None:
    places = {name: place for place, name in enumerate(rows["channel"])}
    colours = [ACCENT if place == "ear" else MUTED for place in rows["place"]]
    measure = subjects.columns[1]
    axes.scatter(subjects[measure], subjects["channel"].map(places) + 0.22, 6, MUTED, linewidths=0)
    axes.hlines([*places.values()], rows["low"], rows["high"], colours)
    axes.scatter(rows["mean"], [*places.values()], 24, colours, zorder=3)
    axes.set_yticks([*places.values()], [*places])
    axes.set(xlabel=title_of(measure), ylim=(len(places) - 0.4, -0.6))
