"""Each data set's own score, where a study joins several."""

import pandas as pd

from earnet.evaluation.results import Results
from earnet.evaluation.section import Section


def in_words(results: Results) -> str:
    show = results.metric.show
    scores = [
        f"{name} {show(methods[results.method]['score'] if results.method in methods else None)}"
        for name, methods in results.by_dataset.items()
    ]
    return f"By data set: {', '.join(scores)}." if scores else ""


def section(results: Results) -> Section:
    metric = results.metric
    rows = [
        {
            "Data set": name,
            "Method": method,
            "n": figures["n"],
            metric.title: metric.show(figures["score"]),
            "95% interval": ""
            if figures["score"] is None
            else metric.show_span(figures["score_low"], figures["score_high"]),
            "Chance": metric.show(figures["score_chance"]),
        }
        for name, methods in results.by_dataset.items()
        for method, figures in methods.items()
        if method in (results.method, results.baseline)
    ]
    text = "The held-out decisions of each data set. The headline pools them all."
    if missing := [name for name, methods in results.by_dataset.items() if not methods]:
        text += f" No window of {', '.join(missing)} got a decision; see Data left out."
    return Section("By data set", text, table=pd.DataFrame(rows)) if rows else Section("")
