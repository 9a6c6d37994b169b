"""One table and one page across the jobs of a Hydra multirun, such as the trend over tau."""

import shutil
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig

from earnet.evaluation.section import Section
from earnet.evaluation.statistics import spread
from earnet.io.cards.pattern import natural_order
from earnet.io.text.writing import as_csv
from earnet.report.charts import axis_label, chance_line, in_legend, panels
from earnet.report.comparing.page import cautions, gains, methods_of
from earnet.report.comparing.pairing import compared
from earnet.report.comparing.stored import StoredRun
from earnet.report.page import write_page
from earnet.support.console import plain_messages
from earnet.support.files import write_text
from earnet.support.outputs import HIDDEN, HYDRA_CONFIG, LAUNCHED, Outputs
from earnet.support.sharing import PATH_KEYS, is_local_path, short_names
from earnet.tasks import METRICS
from earnet.tasks.task import Metric

# The files that Hydra writes, and how each begins.
OF_HYDRA = {"multirun.yaml": "hydra:", "optimization_results.yaml": "name: optuna"}
OF_THE_REPORT = ("report.html", "sweep.csv", "compare.csv")
OF_THE_JOB = ("validation_accuracy", "simulated", "metric", "validation_score")


class SweepReport(Callback):
    """Rewritten after every job, so that it survives a sweep that fails or is killed."""

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        outputs = Outputs(Path(config.hydra.sweep.dir), "sweep")
        with plain_messages():  # it exits, where Hydra would turn an error into a warning
            outputs.require_free([*OF_HYDRA, *OF_THE_REPORT, *outputs.record()])
            outputs.set_aside(outputs.unchanged())
            outputs.begin(OF_HYDRA)
            # An earlier sweep's jobs would pass for this one's. Their folds stay, to resume from.
            for record in outputs.folder.glob(f"[0-9]*/{HIDDEN}"):
                if record.parent.name.isdigit():
                    job = Outputs(record.parent, "train")
                    job.set_aside(job.unchanged())
                    shutil.rmtree(job.folder / LAUNCHED, ignore_errors=True)

    def on_multirun_end(self, config: DictConfig, **_: Any) -> None:
        Outputs(folder := Path(config.hydra.sweep.dir), "sweep").end(OF_HYDRA)
        if (folder / "sweep.csv").exists():
            print(_in_brief(folder))
        if (folder / "report.html").exists():
            print(f"Report: {folder / 'report.html'}")

    def on_job_end(self, config: DictConfig, job_return: Any, **_: Any) -> None:
        hydra = job_return.hydra_cfg.hydra
        if hydra.mode == RunMode.MULTIRUN:
            folder = Path(hydra.runtime.cwd) / hydra.sweep.dir
            seen = None
            # Other jobs may finish meanwhile.
            while seen != (seen := set(folder.glob("*/metrics.json"))):
                write_sweep_report(folder, config.get("publish", True))


def write_sweep_report(folder: Path, publish: bool = True) -> None:
    with Outputs(folder, "sweep").staged() as staging:
        _write(folder, staging, publish)


def _in_brief(folder: Path) -> str:
    """Give a table of each job's settings, and of its leading method's held-out score."""
    table = pd.read_csv(folder / "sweep.csv", dtype=str)
    leaders = {job: StoredRun.read(folder / job, job).metrics["method"] for job in {*table["job"]}}
    table = table[table["method"] == table["job"].map(leaders)]
    scores = table.filter(["score", "score_low", "score_high", "validation_score"]).astype(float)
    return table.loc[:, :"method"].join(scores.round(3)).to_string(index=False)


def _overrides(folder: Path) -> dict[str, dict[str, str]]:
    """Give each job's own settings: those of its finished run, or else of its start."""
    files = {}
    for place in (LAUNCHED, HYDRA_CONFIG):
        for file in folder.glob(f"*/{place}/overrides.yaml"):
            files[file.relative_to(folder).parts[0]] = file
    overrides = {}
    for job in sorted(files, key=natural_order):
        words = yaml.safe_load(files[job].read_text(encoding="utf-8"))
        overrides[job] = dict(w.lstrip("+").replace("'", "").partition("=")[::2] for w in words)
    pairs = (pair for words in overrides.values() for pair in words.items())
    paths = sorted({value for key, value in pairs if key in PATH_KEYS or is_local_path(value)})
    short = dict(zip(paths, short_names(paths), strict=True)) if paths else {}
    return {job: {k: short.get(v, v) for k, v in words.items()} for job, words in overrides.items()}


def _write(folder: Path, staging: Path, publish: bool) -> None:
    overrides = _overrides(folder)
    missing = [job for job in overrides if not (folder / job / "metrics.json").exists()]
    notices = [f"Failed or unfinished: job {', '.join(missing)}."] if missing else []
    settings = pd.DataFrame(overrides).T.fillna("")
    swept = [key for key in settings if settings[key].nunique() > 1]
    values = {job: ", ".join(settings.loc[job, swept]) or job for job in overrides}
    if len(set(values.values())) < len(values):  # as where Optuna tries a value again
        values = {job: f"{setting} (job {job})" for job, setting in values.items()}
    jobs = {job: StoredRun.read(folder / job, values[job]) for job in values if job not in missing}
    jobs = {job: run for job, run in jobs.items() if run.methods or run.is_signal_check}
    if not (runs := [*jobs.values()]):
        return
    answer = f"{len(runs)} job(s) have results."
    trend = list[Iterator[Section]]()
    if scored := {job: run.metrics for job, run in jobs.items() if run.methods}:
        table = pd.DataFrame(
            {"job": job, **settings.loc[job, swept], "method": method, **scores}
            | {key: metrics[key] for key in OF_THE_JOB if key in metrics}
            for job, metrics in scored.items()
            for method, scores in metrics["methods"].items()
        )
        write_text(staging / "sweep.csv", as_csv(table))
        names = set(table["metric"])  # where classes are equal, both accuracies are the same
        metric = METRICS["balanced_accuracy" if "balanced_accuracy" in names else min(names)]
        if len(names - {"accuracy"}) > 1 or ("accuracy" in names and metric.unit != "%"):
            table = table[table["metric"] == metric.name]
            scored = {job: scored[job] for job in table["job"]}
            notices.append(f"The trend is of jobs judged by {metric.name}; sweep.csv has all.")
        answer += f" {_answer(folder, scored, swept, metric)}"
        trend.append(_trend(table.assign(setting=table["job"].map(values)), swept, metric))
        runs = [run for run in runs if run.methods]
    paired = compared(runs)
    write_text(staging / "compare.csv", as_csv(paired))
    write_page(
        staging,
        title=f"Sweep over {', '.join(swept) or 'one setting'}",
        subtitle=", ".join(dict.fromkeys(run.metrics["dataset"] for run in runs)),
        answer=answer,
        sections=chain(*trend, _paired(runs, paired), methods_of(runs, paired)),
        simulated=bool(paired["simulated"].any()),
        notices=notices + ([] if swept == ["data.subjects"] else [*cautions(runs, paired)]),
        publish=publish,
    )


def _paired(runs: list[StoredRun], table: pd.DataFrame) -> Iterator[Section]:
    if table["pairs"].max() > 0:
        yield gains(runs, table)


def _answer(folder: Path, finished: dict[str, Any], swept: list[str], metric: Metric) -> str:
    method = next(iter(finished.values()))["method"]
    leading = {job: metrics["methods"][metrics["method"]] for job, metrics in finished.items()}
    if all(metrics.get("validation_score") is not None for metrics in finished.values()):
        best = max(finished, key=lambda job: finished[job]["validation_score"])
        paths = sorted((folder / best).glob("checkpoints/*.ckpt"))
        files = ", ".join(path.relative_to(folder).as_posix() for path in paths)
        return (
            f"Job {best} validates best, at {metric.show(finished[best]['validation_score'])}, and "
            f"scores {metric.show(leading[best]['score'])} on held-out data."
            + (f"\nIts checkpoint(s), in this report's folder: {files}" if files else "")
        )
    scored = [scores for scores in leading.values() if scores["score"] is not None]
    if swept == ["data.subjects"] and scored:
        total = sum(scores["n"] * scores["score"] for scores in scored)
        return f"Pooled, {method} scores {metric.show(total / sum(s['n'] for s in scored))}."
    return (
        "These are held-out scores: the best of them flatters the setting that gave it.\nTo name a "
        "best job by validation, add split=holdout validate=true."
    )


def _trend(table: pd.DataFrame, swept: list[str], metric: Metric) -> Iterator[Section]:
    """Lines join the values of one number, and never categories."""
    ends = ["score", "score_low", "score_high"]
    table = table.astype(dict.fromkeys([*ends, "score_chance"], float))
    names = list(table["setting"].unique())
    labels = {"score": axis_label(metric)}
    numbers = pd.to_numeric(pd.Series(names, names), errors="coerce")
    is_numeric = numbers.notna().all() and swept not in ([], ["data.subjects"], ["seed"])
    names = [*numbers.sort_values().index] if is_numeric else names
    if "correlation" in table and metric.name != "correlation":
        labels["correlation"] = "Correlation"
    figure, all_axes = panels(1, len(labels), height=3.6)
    methods = table.assign(x=table["setting"].map(names.index)).groupby("method", sort=False)
    for index, (method, rows) in enumerate(methods):
        rows = rows.sort_values("x")
        x = rows["x"] + 0.5 * (index - (len(methods) - 1) / 2) / len(methods)
        look = {"color": f"C{index % 10}", "marker": "os^"[index // 10 % 3], "markersize": 4}
        look |= {"linestyle": "-" if is_numeric else "none", "linewidth": 1}
        score, low, high = (metric.scale * rows[key] for key in ends)
        all_axes[0].vlines(x, low, high, look["color"], linewidth=1, alpha=0.6)
        all_axes[0].plot(x, score, label=in_legend(method), **look)
        for axes in all_axes[1:]:
            axes.plot(x, rows["correlation"].astype(float), **look)
    chance_line(all_axes[0], table["score_chance"].mean(), scale=metric.scale)
    for axes, label in zip(all_axes, labels.values(), strict=True):
        shown = np.arange(0, len(names), 1 + len(names) // 40)
        turn = 0 if len("".join(names)) < 40 else 60
        axes.set_xticks(shown, [names[place][-40:] for place in shown], rotation=turn)
        axes.set(xlabel=", ".join(swept) or "job", ylabel=label)
    figure.legend(loc="outside right center")
    scores = table.groupby(["method", "setting"], sort=False)["score"].mean()
    scores = spread(scores).map(metric.show, na_action="ignore").rename_axis(columns=None)
    data = table[["setting", "method", *ends, "score_chance"]]
    yield Section("Trend", "Bars are 95% intervals.", figure, scores.reset_index(), data=data)
