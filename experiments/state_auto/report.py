"""The figures and tables of the mental-state study."""

from collections.abc import Iterator

import pandas as pd

from earnet.decoders.kinds.state import ADAPTED
from earnet.evaluation.comparison import Caution
from earnet.evaluation.results import Results
from earnet.evaluation.section import Section
from earnet.evaluation.statistics import spread
from earnet.report.charts import heat_map, panels, percent
from earnet.report.sections import by_subject

BLINKS_BELOW, CLEAR_OF_MUSCLE, MUSCLE_FROM = 4, 20, 26  # Hz
EYES = ("eyes", "blinks or eye movements")
MUSCLE = ("muscle", "jaw muscle")


def sections(results: Results) -> Iterator[Section]:
    yield by_subject(results, [results.baseline, results.method, "auto_adapted"])
    yield _live(results)
    yield _carriers(results)


def artefact_cautions(results: Results) -> Iterator[Caution]:
    """Only where there is skill to explain."""
    bands = results.details["patterns"].groupby(["low", "high"])["explained"].mean()
    low, high = bands.idxmax()
    if results.is_above_chance(results.method) and (high <= BLINKS_BELOW or low >= MUSCLE_FROM):
        first, last = results.experiment.data.spec.band
        kind, cause = EYES if low < MUSCLE_FROM else MUSCLE
        first, last = (BLINKS_BELOW, last) if low < MUSCLE_FROM else (first, CLEAR_OF_MUSCLE)
        cure = f" Run again with data.band=[{first:g},{last:g}] to see what is left without it."
        yield Caution(
            kind,
            f"The decisions of {results.method} depend most on power at {low:g}-{high:g} Hz, as "
            f"they would if {cause} told the states apart.{cure if first < last else ''}",
        )


def _live(results: Results) -> Section:
    decisions = results.details["live"]
    method = ADAPTED.get(results.method, results.method)
    recalls = decisions.groupby(["case", "label"], sort=False)[["ours", "lda"]].mean()
    table = recalls.groupby("case", sort=False).mean().map(percent)
    table = table.set_axis([method, "baseline (lda)"], axis=1)
    table["Decisions"] = decisions.groupby("case").size()
    return Section(
        "Adapting, as it would go live",
        "Adapting centres the features on the mean of a session's own windows. Each row gives the "
        "balanced accuracy for one choice of those windows. The _adapted methods use the whole "
        "session, which looks ahead and assumes that the states are about equally common. The "
        "rows for the first quarter and for a single state are scored only on windows that were "
        "not used for centring. A running centre uses only past signal, but if one state lasts "
        "for long, it is mistaken for the person's baseline.",
        table=table.rename_axis("Centred on").reset_index(),
    )


def _carriers(results: Results) -> Section:
    patterns = results.details["patterns"]
    patterns = patterns.assign(band=patterns["low"].map("{:g}-".format))
    patterns["band"] += patterns["high"].map("{:g}".format)
    table: pd.DataFrame = spread(
        patterns.groupby(["channel", "band"], sort=False)["explained"].mean()
    )
    figure, (axes,) = panels(height=1.6 + 0.2 * len(table))
    heat_map(axes, 100 * table, "Variance explained (%)", vmin=0)
    axes.set(xlabel="Band (Hz)")
    shares = results.details["shares"].groupby("view", sort=False)["share"].mean()
    return Section(
        "What carries the decision",
        "The share of the decision's variance that each band's log power explains, within the "
        f"tested sessions. Blinks show below {BLINKS_BELOW} Hz, and jaw muscle above "
        f"{MUSCLE_FROM} Hz. The method auto blends several kinds of features, with these mean "
        "weights: " + ", ".join(f"{view} {share:.0%}" for view, share in shares.items()) + ".",
        figure,
    )
