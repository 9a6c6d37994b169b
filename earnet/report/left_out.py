"""When each recording lost windows or electrodes, and why."""

from collections.abc import Iterator, Mapping

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from earnet.data.quality.faults import CAUSES
from earnet.evaluation.section import Section
from earnet.report.charts import panels

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = dict(
    zip(CAUSES, ("#0072b2", "#cc79a7", "#e69f00", "#56b4e9", "#d55e00", "#000000"), strict=True)
)
MOST_LANES = 30
LONGEST_NAME = 44
WHOLE = "all channels"


def time_line(left_out: pd.DataFrame, seconds: Mapping[str, float]) -> Iterator[Section]:
    """`left_out` has the rows of `left_out.csv`, and `seconds` each recording's length."""
    if left_out.empty:
        return
    lanes = left_out.groupby(["recording", "channel"], sort=False)
    longest = lanes["duration_s"].sum().nlargest(MOST_LANES).index
    shown = [(place, rows) for place, rows in lanes if place in longest]
    end = max(seconds[name] for (name, _), _ in shown)
    unit, scale = ("h", 3600) if end > 7200 else ("min", 60) if end > 600 else ("s", 1)
    figure, (axes,) = panels(height=1.3 + 0.2 * len(shown))
    names = [f"{name[-LONGEST_NAME:]}: {channel or WHOLE}" for (name, channel), _ in shown]
    ends = [seconds[name] for (name, _), _ in shown]
    draw_lanes(axes, dict(zip(names, (rows for _, rows in shown), strict=True)), ends, scale)
    axes.set(xlabel=f"Time in the recording ({unit})", xlim=(0, end / scale))
    text = "Each lane shows when a recording gave no window at all, or did without one electrode. "
    text += f"These are the {MOST_LANES} that lost most. " if lanes.ngroups > MOST_LANES else ""
    yield Section(
        "When data was left out", f"{text}left_out.csv lists them all.", figure, tally(left_out)
    )


def draw_lanes(
    axes: Axes, lanes: Mapping[str, pd.DataFrame], ends: list[float], scale: float
) -> None:
    causes = set()
    for number, (rows, end) in enumerate(zip(lanes.values(), ends, strict=True)):
        axes.broken_barh([(0, end / scale)], (number - 0.35, 0.7), color="#eef0f3")
        for cause, losses in rows.groupby("cause"):
            spans = (losses[["onset_s", "duration_s"]] / scale).itertuples(index=False, name=None)
            axes.broken_barh([*spans], (number - 0.35, 0.7), color=COLOURS[str(cause)], lw=0.5)
            causes.add(cause)
    axes.set_yticks(range(len(lanes)), list(lanes), size=8)
    axes.set_ylim(len(lanes) - 0.5, -0.5)
    keys = [Patch(color=COLOURS[cause], label=cause) for cause in CAUSES if cause in causes]
    axes.legend(handles=keys, ncols=len(keys), loc="lower left", bbox_to_anchor=(0, 1), borderpad=0)


def tally(left_out: pd.DataFrame) -> pd.DataFrame:
    is_whole = left_out["channel"] == ""
    counts = pd.DataFrame({"Windows lost": is_whole, "Electrodes left out of a window": ~is_whole})
    places = [left_out["cause"].rename("Cause"), left_out["reason"].rename("Reason")]
    return counts.groupby(places).sum().reset_index()
