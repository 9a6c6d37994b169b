"""One W&B run a job, with config, curves, metrics and figures, but no figure of a recording."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from earnet.commands.wandb_session import wandb_run
from earnet.decoders.contract import HOLDS_SIGNAL
from earnet.study_base.study import Run
from earnet.support.errors import one_of, switch, warn
from earnet.support.sharing import shareable

NAMES = ("project", "entity", "group", "name", "id", "job_type")  # Hydra reads 5 as a number
OVERALL = ("simulated", "above_chance", "validation_accuracy", "validation_score")
CURVES = {"training": "training_loss", "validation": "validation_loss", "score": "validation_score"}


@dataclass
class Tracker:
    run: Any = None
    keeps_checkpoints: bool = False
    has_curves: bool = False
    _curves: set[str] = field(default_factory=set)

    def epoch(self, curve: str, row: Mapping[str, float]) -> None:
        """A row of a `Learner`'s history. Each curve gets a section, with epochs as its axis."""
        self.has_curves = True
        if self.run is None:
            return
        curve = curve.replace("/", " ")
        if curve not in self._curves:
            self._curves.add(curve)
            self.run.define_metric(f"{curve}/*", step_metric=f"{curve}/epoch")
        self.run.log(
            {f"{curve}/{CURVES.get(k, k)}": v for k, v in row.items() if not math.isnan(v)}
        )

    def record(self, result: Run) -> None:
        """Log a finished run's results. If W&B fails, the run is still worth keeping."""
        if self.run is None:
            return
        import wandb

        try:
            self.run.log(_values(wandb, result))
            if self.keeps_checkpoints:
                self._log_checkpoints(wandb, result)
        except Exception as error:  # W&B raises many types
            warn(f"W&B could not store the results ({error}). The run's folder has them all.")

    def _log_checkpoints(self, wandb: Any, result: Run) -> None:
        if not (paths := sorted(result.folder.glob("checkpoints/*.ckpt"))):
            return
        if any(HOLDS_SIGNAL in decoder.cautions() for decoder in result.decoders.values()):
            warn(f"logger.log_model gives W&B the decoder. {HOLDS_SIGNAL}")
        artifact = wandb.Artifact(f"checkpoints-{self.run.id}", "model")
        for path in paths:
            artifact.add_file(str(path))
        self.run.log_artifact(artifact)


def _values(wandb: Any, result: Run) -> dict[str, Any]:
    metrics = result.metrics
    values = {key: metrics[key] for key in OVERALL if key in metrics}
    for method, scores in metrics["methods"].items():
        values |= {f"{method}/{name}": score for name, score in scores.items() if score is not None}
    for name, path in result.figures.items():
        if name not in result.figures.of_signal:
            values[f"figures/{name}"] = wandb.Image(str(path))
    table = pd.read_csv(result.folder / "results.csv", dtype={"subject": str})
    return values | {"results": wandb.Table(dataframe=table[: wandb.Table.MAX_ROWS])}


@contextmanager
def tracked(settings: Mapping[str, Any], folder: Path) -> Iterator[Tracker]:
    """The run ends with the job, and is marked failed if the job fails."""
    options = dict(settings["logger"])
    options |= {key: str(options[key]) for key in NAMES if options.get(key) is not None}
    keeps_checkpoints = switch("logger.log_model", options.pop("log_model", False))
    if one_of("logger.mode", options["mode"], ["offline", "online", "disabled"]) == "disabled":
        yield Tracker()
        return
    options["name"] = options.get("name") or run_name(settings)
    with wandb_run(shareable(settings), folder, options) as run:
        yield Tracker(run, keeps_checkpoints)


def run_name(settings: Mapping[str, Any]) -> str:
    """Such as `state_auto auto, pauses, leave_session_out`."""
    study = re.split(r"[.:]", str(settings["study"]["_target_"]))[-1]
    study = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", study).lower()
    model = settings.get("model") or {}
    parts = [
        model[role] for role in ("front", "body", "readout") if isinstance(model.get(role), dict)
    ]
    names = [str(part.get("_target_") or part.get("name")).rpartition(".")[2] for part in parts]
    source = settings["data"].get("path") or "simulated"
    sources = source if isinstance(source, list) else [source]
    paths = [Path(s if isinstance(s, str) else type(s).__name__).absolute() for s in sources]
    stems = (path.parent.name if path.stem == "dataset" else path.stem for path in paths)
    data = settings["data"].get("name") or " + ".join(stems)
    method = "+".join(names) or model.get("method", "")
    return f"{f'{study} {method}'.strip()}, {data}, {settings['split']['name']}"
