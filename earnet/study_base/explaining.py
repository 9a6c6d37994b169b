"""Explain a run's decoders on some of their windows: `importance.csv`, and its section."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from earnet.decoders import Decoder
from earnet.evaluation.comparison import Comparison
from earnet.evaluation.importance import COLUMNS, effects, importance
from earnet.evaluation.section import Extra, Section
from earnet.report.charts import ACCENT, panels
from earnet.support.console import progress

MOST_DECODERS, MOST_RECORDINGS = 4, 12  # recordings may have to be read again
MOST_WINDOWS, FEWEST_WINDOWS = 160, 4  # in all; for a decoder
# Each channel costs a pass over all channels, so more than these get fewer windows.
MANY_CHANNELS = 20
TITLE = "What the decisions rest on"
METHOD = (
    "To see what the decisions rest on, each band and each channel of some windows was exchanged "
    "for that of another window, and the change in the final decoder's scores was measured."
)


def explained(study: Comparison, decoders: Mapping[str, Decoder]) -> Extra:
    """`decoders` are by subject, or for `all`. A table of features has no bands to exchange."""
    data = study.data
    table = data.windows.table
    method = study.listed[study.leader]
    table = table[(table["class_index"] >= 0) & (table["has_scalp"] | (method.channels == "ear"))]
    names = ["all"] if "all" in decoders else _some([*decoders], MOST_DECODERS)
    picks = method.picks(data.spec)
    n_channels = max([MANY_CHANNELS, *(len(decoder.channels) for decoder in decoders.values())])
    n_windows = max(
        FEWEST_WINDOWS, MOST_WINDOWS * MANY_CHANNELS // n_channels // max(1, len(names))
    )
    parts = []
    for name in progress(names if data.ledger.extents else [], "Importance", "decoder"):
        rows = table if name == "all" else table[table["subject"] == name]
        recordings = _some(rows["recording"].unique().tolist(), MOST_RECORDINGS // len(names), rows)
        rows = rows[rows["recording"].isin(recordings)]
        chosen = _some(rows.index.tolist(), n_windows)
        if len(chosen) >= FEWEST_WINDOWS:
            windows = data.samples_of(dict.fromkeys(chosen, ())).signals
            decoder = decoders[name].for_card(data.card)
            parts.append(effects(decoder, [x[picks] for x in windows], study.seed))
    if not parts:
        return Extra("importance", pd.DataFrame(columns=COLUMNS), "", "", [])
    rows = importance(parts)
    return Extra("importance", rows, "", METHOD, map(_section, [rows]))


def _some(items: list, count: int, rows: pd.DataFrame | None = None) -> list:
    """Draw at most so many, in their order. Recordings of `rows` are drawn class by class."""
    places = pd.Series(np.random.default_rng(0).permutation(len(items)))
    if rows is not None:
        classes = rows.groupby("recording")["label"].first()[items].to_numpy()
        places = places.groupby(classes).rank()
    return [items[place] for place in sorted(places.nsmallest(count).index)]


def _section(rows: pd.DataFrame) -> Section:
    height = 1.2 + 0.22 * rows["kind"].value_counts().max()
    figure, all_axes = panels(1, 2, height, sharex=True)
    more = rows["measure"].map({"power": "more power", "mean": "a positive wave"})
    words = (more + ": " + rows["favours"]).where(rows["favours"] != "", "")
    for axes, (kind, part) in zip(all_axes, rows.groupby("kind"), strict=True):
        bars = axes.barh(part["name"], 100 * part["importance"], color=ACCENT)
        axes.bar_label(bars, words[part.index], padding=3)
        axes.set(xlabel="Share of the change in the scores (%)", title=f"By {kind}")
        axes.invert_yaxis()
    all_axes[0].set_xlim(0, max(1, 170 * rows["importance"].max()))
    text = (
        "In some training windows, one band or channel at a time was replaced by that of another "
        "window. A long bar means that the final decoder's scores then changed much. The words "
        "beside a bar name the answer that more power, or a positive wave, favours. A decoder that "
        "is not above chance has long bars too, so they are no evidence that it works."
    )
    return Section(TITLE, text, figure, data=rows)
