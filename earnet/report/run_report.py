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
from earnet.report.charts import accuracy_bars, interval, percent
from earnet.report.page import write_page
from earnet.version import VERSION

LIBRARIES = ("torch", "lightning", "mne", "numpy", "scipy", "scikit-learn", "pandas", "hydra-core")


def write_report(results: Results, settings: Mapping[str, Any], folder: Path) -> dict[str, Path]:
    experiment, card = results.experiment, results.experiment.data.card
    return write_page(
        folder,
        title=experiment.title,
        subtitle=f"{card.name} · {results.decisions['subject'].nunique()} subject(s) · "
        f"split={experiment.split.name} · protocol={results.protocol}",
        answer=answer(results),
        sections=_sections(results, settings),
        simulated=card.simulated,
        notices=[f"protocol=paper: {experiment.paper_protocol}"] if results.strict else [],
    )


def answer(results: Results) -> str:
    method, baseline = results.experiment.method, results.experiment.baseline
    ours = results.methods[method]
    origin = "simulated " if results.experiment.data.card.simulated else ""
    sentences = [
        f"{method} is right in {percent(ours['accuracy'])} of {ours['n']:,} held-out {origin}"
        f"decisions (95% interval {interval(ours)}; chance {percent(ours['chance'])})."
    ]
    if baseline != method:
        plain = results.methods[baseline]["accuracy"]
        lead = round(round(100 * ours["accuracy"], 1) - round(100 * plain, 1), 1)
        verdict = (
            "the same" if lead == 0 else f"{abs(lead)} points {'less' if lead > 0 else 'more'}"
        )
        sentences.append(f"The plain baseline, {baseline}, scores {percent(plain)}, {verdict}.")
    if results.strict:
        strict = percent(results.strict.methods[method]["accuracy"])
        sentences.append(f"That is the paper's protocol; under strict, {method} scores {strict}.")
    return " ".join(sentences)


def _sections(results: Results, settings: Mapping[str, Any]) -> Iterator[Section]:
    experiment = results.experiment
    yield Section(
        "All methods",
        "Pooled over all held-out decisions. The interval is about these subjects, not about new "
        "ones. Chance is the share of the commonest class.",
        accuracy_bars(results.methods, experiment.method, experiment.baseline),
        _method_table(results),
    )
    yield from experiment.sections(results)
    spec = experiment.data.spec
    used = {"sfreq": spec.sfreq, "band": spec.band, "ear": spec.ear, "scalp": spec.scalp}
    yield from provenance(experiment.data, {**settings, "as used": used})


def provenance(data: StudySource, settings: Mapping[str, Any]) -> Iterator[Section]:
    left_out = pd.DataFrame(data.left_out, columns=["Where", "What and why"])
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
        if results.strict and method in results.strict.methods:
            row["Accuracy under strict"] = percent(results.strict.methods[method]["accuracy"])
        rows.append(row)
    return pd.DataFrame(rows)
