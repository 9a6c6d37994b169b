"""The report of one run: the answer, the study's figures, what was left out, and provenance."""

import platform
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from importlib import metadata
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from earnet.data.source import StudySource
from earnet.evaluation.results import Results
from earnet.evaluation.section import Extra, Section
from earnet.report import datasets
from earnet.report.charts import p_value, percent, score_bars
from earnet.report.left_out import time_line
from earnet.report.methods_text import of_run
from earnet.report.page import Figures, write_page
from earnet.report.references import methods_and_references
from earnet.report.sections import against_truth, by_subject
from earnet.support.console import merged
from earnet.support.version import VERSION
from earnet.tasks.task import Metric

LIBRARIES = ("torch", "lightning", "mne", "numpy", "scipy", "scikit-learn", "pandas", "hydra-core")
# Beside the metric that judges, where the task has them.
OTHER_COLUMNS: dict[str, tuple[str, Callable[[float], str]]] = {
    "accuracy": ("Accuracy", percent),
    "balanced_accuracy": ("Balanced", percent),
    "kappa": ("Kappa", "{:z.2f}".format),
    "detrended_correlation": ("Without trends", "{:z.2f}".format),
    "rmse": ("RMSE", "{:.3g}".format),
}


def write_report(
    results: Results,
    verdict: str,
    settings: Mapping[str, Any],
    folder: Path,
    extras: Sequence[Extra] = (),
) -> Figures:
    experiment = results.experiment
    card = results.experiment.data.card
    return write_page(
        folder,
        title=experiment.commentary.title,
        subtitle=f"{card.name} · {results.decisions['subject'].nunique()} subject(s) · "
        f"split={results.split.name} · protocol={results.protocol}",
        answer=verdict,
        sections=_sections(results, settings, extras),
        publish=settings.get("publish", True),
        simulated=card.simulated,
        notices=[f"protocol=paper: {experiment.commentary.paper_protocol}"]
        if results.strict
        else [],
    )


def write_untested_report(
    folder: Path,
    title: str,
    answer: str,
    sections: Iterable[Section],
    paragraph: str,
    data: StudySource,
    settings: Mapping[str, Any],
) -> Figures:
    """Write the report of a study that has no folds. `paragraph` describes its methods."""
    return write_page(
        folder,
        title=title,
        subtitle=data.card.name,
        answer=answer,
        sections=chain(sections, provenance(data, settings), methods_and_references(paragraph)),
        publish=settings.get("publish", True),
        simulated=data.card.simulated,
    )


def _sections(
    results: Results, settings: Mapping[str, Any], extras: Sequence[Extra]
) -> Iterator[Section]:
    experiment = results.experiment
    yield Section(
        "All methods",
        "The bars and their intervals describe the tested subjects, and not new people. Apart "
        "from plain accuracy and kappa, scores are computed within each person's session, and "
        "then averaged. Chance is the score that guessing could reach with no EEG, knowing only "
        "the subject, session or run. Gains are over the baseline, and paired by subject. The "
        "p-values are not corrected for the number of methods.",
        score_bars(results.methods, results.metric, results.method, results.baseline),
        _method_table(results),
    )
    yield datasets.section(results)
    legend = pd.DataFrame(
        {"Method": m, "What it is": experiment.explain(m)} for m in results.methods
    )
    if legend["What it is"].any():
        yield Section("What the names mean", table=legend)
    for extra in extras:
        yield from extra.sections
    yield from against_truth(results)
    if added := [method.name for method in experiment.added]:
        section = by_subject(results, [results.baseline, results.method, *added])
        yield replace(section, title="Added methods by subject")
    yield from experiment.commentary.sections(results.without_added)
    spec = experiment.data.spec
    used = {"sfreq": spec.sfreq, "band": spec.band, "ear": spec.ear, "scalp": spec.scalp}
    seconds = {name: extent.seconds for name, extent in experiment.data.ledger.extents.items()}
    yield from time_line((results.strict or results).left_out, seconds)
    yield from provenance(experiment.data, {**settings, "as used": used})
    yield from of_run(results, settings, extras)


def provenance(data: StudySource, settings: Mapping[str, Any]) -> Iterator[Section]:
    left_out = pd.DataFrame(
        [(what, len(places), ", ".join(places)) for what, places in merged(data.left_out)],
        columns=["What and why", "Places", "Where"],
    )
    yield Section(
        "Data left out",
        "" if len(left_out) else "Nothing was left out.",
        table=left_out if len(left_out) else None,
    )
    versions = [f"earnet {VERSION}", f"Python {platform.python_version()}"]
    versions += [f"{name} {metadata.version(name)}" for name in LIBRARIES]
    listing = yaml.safe_dump(
        dict(settings), sort_keys=False, default_flow_style=None, allow_unicode=True
    )
    yield Section("Versions and config", ", ".join(versions), listing=listing)


def _method_table(results: Results) -> pd.DataFrame:
    rows = []
    metric = results.metric
    for method, scores in results.methods.items():
        row = {"Method": method, "n": scores["n"]}
        if scores["score"] is not None:
            row[metric.title] = metric.show(scores["score"])
            row["95% interval"] = metric.show_span(scores["score_low"], scores["score_high"])
        for key, (title, show) in OTHER_COLUMNS.items():
            if key in scores and key != metric.name:
                row[title] = show(scores[key])
        row |= {"p against chance": p_value(scores["p_score"]), "Gain": _gain(scores, metric)}
        row |= {
            "p of gain": p_value(scores["p_score_gain"]),
            "Left out": f"{scores['left_out']:.0%}",
        }
        if results.strict and method in results.strict.methods:
            row["Under strict"] = metric.show(results.strict.methods[method][metric.name])
        rows.append(row)
    return pd.DataFrame(rows)


def _gain(scores: Mapping[str, Any], metric: Metric) -> str:
    gain, low, high = (scores[f"score_gain{end}"] for end in ("", "_low", "_high"))
    span = "" if low is None else f" ({metric.show_gain(low)} to {metric.show_gain(high)})"
    return "" if gain is None else metric.show_gain(gain) + span
