"""One table and one page across the jobs of a Hydra multirun, such as the trend over tau."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import yaml
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig

from earnet.evaluation.section import Section
from earnet.evaluation.statistics import spread
from earnet.files import write_text
from earnet.io.cards.pattern import natural_order
from earnet.io.text.writing import as_csv
from earnet.report.charts import chance_line, panels, percent
from earnet.report.page import write_page


class SweepReport(Callback):
    """Rewritten after every job, so that it survives a sweep that fails or is killed."""

    def on_job_end(self, config: DictConfig, job_return: Any, **_: Any) -> None:
        hydra = job_return.hydra_cfg.hydra
        if hydra.mode == RunMode.MULTIRUN:
            folder, seen = Path(hydra.runtime.cwd) / hydra.sweep.dir, None
            while seen != (
                seen := set(folder.glob("*/metrics.json"))
            ):  # others may finish meanwhile
                write_sweep_report(folder)


def write_sweep_report(folder: Path) -> None:
    overrides, finished = {}, {}
    for file in sorted(folder.glob("*/.hydra/overrides.yaml"), key=lambda f: natural_order(str(f))):
        job = file.parents[1]
        words = yaml.safe_load(file.read_text(encoding="utf-8"))
        overrides[job.name] = dict(
            word.lstrip("+").replace("'", "").partition("=")[::2] for word in words
        )
        if (job / "metrics.json").exists():
            finished[job.name] = json.loads((job / "metrics.json").read_text())
    missing = [job for job in overrides if job not in finished]
    finished = {job: metrics for job, metrics in finished.items() if metrics["methods"]}
    if not finished:
        return
    settings = pd.DataFrame(overrides).T.fillna("")
    swept = [key for key in settings if settings[key].nunique() > 1]
    table = pd.DataFrame(
        {"job": job, **settings.loc[job, swept], "method": method, **scores}
        | {key: metrics[key] for key in ("validation_accuracy", "simulated") if key in metrics}
        for job, metrics in finished.items()
        for method, scores in metrics["methods"].items()
    )
    write_text(folder / "sweep.csv", as_csv(table))
    write_page(
        folder,
        title=f"Sweep over {', '.join(swept) or 'one setting'}",
        subtitle=", ".join(dict.fromkeys(metrics["dataset"] for metrics in finished.values())),
        answer=f"{len(finished)} job(s) have results. {_answer(finished, swept)}",
        sections=_sections(table, swept or ["job"]),
        simulated=bool(table["simulated"].any()),
        notices=[f"Failed or unfinished: job {', '.join(missing)}."] if missing else [],
    )


def _answer(finished: dict[str, Any], swept: list[str]) -> str:
    method = next(iter(finished.values()))["method"]
    own = {job: metrics["methods"][metrics["method"]] for job, metrics in finished.items()}
    if all("validation_accuracy" in metrics for metrics in finished.values()):
        best = max(finished, key=lambda job: finished[job]["validation_accuracy"])
        return (
            f"Job {best} validates best, at {percent(finished[best]['validation_accuracy'])}, and "
            f"scores {percent(own[best]['accuracy'])} on held-out data."
        )
    if swept == ["data.subjects"]:
        right = sum(scores["n"] * scores["accuracy"] for scores in own.values())
        return f"Pooled, {method} scores {percent(right / sum(s['n'] for s in own.values()))}."
    return "These are held-out scores: the best of them flatters the setting that gave it."


def _sections(table: pd.DataFrame, swept: list[str]) -> Iterator[Section]:
    table = table.assign(setting=table[swept].agg(", ".join, axis=1))
    names = list(table["setting"].unique())
    measures = [name for name in ("accuracy", "correlation") if name in table]
    figure, all_axes = panels(1, len(measures), height=3.6)
    for index, (method, rows) in enumerate(table.groupby("method", sort=False)):
        look = {"color": f"C{index % 10}", "linestyle": "-" if index < 10 else "--", "marker": "."}
        for axes, measure in zip(all_axes, measures, strict=True):
            values = rows[measure] * (100 if measure == "accuracy" else 1)
            label = method if measure == "accuracy" else None
            axes.plot(rows["setting"].map(names.index), values, label=label, **look)
    chance_line(all_axes[0], table["chance"].mean())
    for axes, label in zip(all_axes, ("Accuracy (%)", "Correlation"), strict=False):
        axes.set_xticks(range(len(names)), names, rotation=0 if len("".join(names)) < 40 else 60)
        axes.set(xlabel=", ".join(swept), ylabel=label)
    figure.legend(loc="outside right center")
    accuracy = table.groupby(["method", "setting"], sort=False)["accuracy"].mean().map(percent)
    yield Section("Trend", "", figure, spread(accuracy).rename_axis(columns=None).reset_index())
