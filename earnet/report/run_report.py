"""The report of one run: the answer, the study's figures, what was left out, and provenance."""

import platform
from collections.abc import Iterator, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from earnet.data.source import StudySource
from earnet.evaluation.results import Results
from earnet.evaluation.section import Section
from earnet.report.charts import accuracy_bars, interval, p_value, percent
from earnet.report.page import write_page
from earnet.report.verdict import verdict
from earnet.version import VERSION

LIBRARIES = ("torch", "lightning", "mne", "numpy", "scipy", "scikit-learn", "pandas", "hydra-core")


def write_report(results: Results, settings: Mapping[str, Any], folder: Path) -> dict[str, Path]:
    experiment, card = results.experiment, results.experiment.data.card
    return write_page(
        folder,
        title=experiment.title,
        subtitle=f"{card.name} · {results.decisions['subject'].nunique()} subject(s) · "
        f"split={experiment.split.name} · protocol={results.protocol}",
        answer=verdict(results),
        sections=_sections(results, settings),
        simulated=card.simulated,
        notices=[f"protocol=paper: {experiment.paper_protocol}"] if results.strict else [],
    )


def _sections(results: Results, settings: Mapping[str, Any]) -> Iterator[Section]:
    experiment = results.experiment
    yield Section(
        "All methods",
        "Pooled over all held-out decisions, so the bars speak of these subjects. Chance is what "
        "naming the commonest class reaches; where training saw the tested person, it is that "
        "person's commonest. Gains are over the baseline, in points, and paired by subject. The "
        "p-values are not corrected for the number of methods.",
        accuracy_bars(results.methods, experiment.method, experiment.baseline),
        _method_table(results),
    )
    legend = pd.DataFrame(
        {"Method": m, "What it is": experiment.explain(m)} for m in results.methods
    )
    if legend["What it is"].any():
        yield Section("What the names mean", table=legend)
    yield from experiment.sections(results)
    spec = experiment.data.spec
    used = {"sfreq": spec.sfreq, "band": spec.band, "ear": spec.ear, "scalp": spec.scalp}
    yield from provenance(experiment.data, {**settings, "as used": used})


def provenance(data: StudySource, settings: Mapping[str, Any]) -> Iterator[Section]:
    left_out = pd.DataFrame(data.left_out, columns=["Where", "What and why"])
    places = left_out.groupby("What and why", sort=False)["Where"]
    left_out = places.agg(Count="size", Where=", ".join).reset_index()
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
    for method, scores in results.methods.items():
        row = {"Method": method, "n": scores["n"], "Accuracy": percent(scores["accuracy"])}
        row |= {
            "95% interval": interval(scores),
            "Balanced": percent(scores["balanced_accuracy"]),
            "Kappa": f"{scores['kappa']:.2f}",
        }
        row |= {"p against chance": p_value(scores["p_chance"]), "Gain": _gain(scores)}
        row |= {"p of gain": p_value(scores["p_gain"]), "Left out": f"{scores['left_out']:.0%}"}
        if results.strict and method in results.strict.methods:
            row["Accuracy under strict"] = percent(results.strict.methods[method]["accuracy"])
        rows.append(row)
    return pd.DataFrame(rows)


def _gain(scores: Mapping[str, Any]) -> str:
    gain, low, high = (scores[key] for key in ("gain", "gain_low", "gain_high"))
    span = "" if low is None else f" ({100 * low:+.1f} to {100 * high:+.1f})"
    return "" if gain is None else f"{100 * gain:+.1f}{span}"
