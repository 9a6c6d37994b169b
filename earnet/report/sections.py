"""Report sections that several studies share."""

from collections.abc import Sequence

import numpy as np

from earnet.evaluation.results import Results
from earnet.evaluation.section import Section
from earnet.evaluation.statistics import spread
from earnet.report.charts import ACCENT, BASELINE, REFERENCE, chance_line, panels, percent


def by_subject(results: Results, methods: Sequence[str]) -> Section:
    """Those of `methods` that ran, and the headline method's gain over the baseline."""
    method, baseline = results.experiment.method, results.experiment.baseline
    methods = [name for name in dict.fromkeys(methods) if name in results.methods]
    accuracy = results.headline.groupby(["subject", "method"], sort=False)["correct"].mean()
    accuracy = spread(accuracy)[methods]
    figure, (axes,) = panels(height=2.8)
    places, width = np.arange(len(accuracy)), 0.8 / len(methods)
    for index, name in enumerate(methods):
        colour = {method: ACCENT, baseline: BASELINE}.get(name, REFERENCE)
        offset = width * (index + 0.5) - 0.4
        axes.bar(places + offset, 100 * accuracy[name], width, color=colour, label=name)
    chance_line(axes, results.methods[baseline]["chance"])
    axes.set_xticks(places, accuracy.index)
    axes.set(xlabel="Subject", ylabel="Accuracy (%)", ylim=(0, 102))
    figure.legend(loc="outside right center")
    table = accuracy.map(percent, na_action="ignore")
    if method != baseline:
        gains = 100 * (accuracy[method] - accuracy[baseline])
        table[f"{method} minus {baseline} (points)"] = gains.map("{:+.1f}".format)
    return Section("Gain by subject", "", figure, table.rename_axis(columns=None).reset_index())
