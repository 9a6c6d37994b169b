"""What a job asks of any study, and the `Run` that it gets."""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import Any, Self

import pandas as pd

from earnet.data.source import StudySource
from earnet.data.splits import Split
from earnet.decoders import Decoder
from earnet.io.text.writing import as_csv
from earnet.report.page import Figures
from earnet.support.commit import commit
from earnet.support.errors import EarnetError
from earnet.support.files import write_text
from earnet.support.version import VERSION, code_version


@dataclass(repr=False)
class Run:
    """What `earnet.run` found. In a notebook, it shows its report.

    Args:
        verdict: the text that the report begins with.
        metrics: the content of `metrics.json`.
        predictions: the rows of `predictions.csv`; `signal_check` has none.
        folder: where those files, the report and the checkpoints lie.
        decoders: the headline method, refitted on each subject's data, or on everyone's as `all`.
        figures: the paths of the report's figures, by name.

    Examples:
        >>> run = earnet.run("state_auto", settings={"size": "tiny"})
        >>> run.metrics["simulated"], list(run.decoders)
        (True, ['all'])
    """

    verdict: str
    metrics: dict[str, Any]
    predictions: pd.DataFrame
    folder: Path
    decoders: dict[str, Decoder] = field(default_factory=dict)
    figures: Figures = field(default_factory=Figures)

    def __repr__(self) -> str:
        return f"{self.verdict}\nReport: {self.folder / 'report.html'}"

    def _repr_html_(self) -> str:
        """In a frame, so that the report's style does not reach the notebook's."""
        page = escape((self.folder / "report.html").read_text("utf-8"))
        look = "width: 100%; height: 45rem; border: 0; background: white"
        return f'<iframe title="earnet report" sandbox style="{look}" srcdoc="{page}"></iframe>'


class Study(ABC):
    on_epoch: Callable[[str, Mapping[str, float]], None] | None = (
        None  # gets a curve's name and row
    )
    folds_folder: Path | None = None  # where finished folds are kept, to resume from

    def file_names(self) -> list[str]:
        """List the files that `conduct` may write, apart from the report's figures and tables."""
        return ["report.html", "metrics.json", "results.csv"]

    @classmethod
    @abstractmethod
    def from_settings(
        cls, settings: Mapping[str, Any], data: Any, study_settings: Mapping[str, Any]
    ) -> Self:
        """Make the study. `study_settings` holds the keys under `study`."""

    @abstractmethod
    def conduct(self, settings: Mapping[str, Any], folder: Path) -> Run:
        """Do the study, and write its results and report."""


def refuse_evaluation(
    reason: str, settings: Mapping[str, Any], study_settings: Mapping[str, Any], *more: str
) -> None:
    """Refuse the settings of an evaluation, for a study with no folds.

    `study_settings` holds the keys under `study`; `more` names other keys.
    """
    given = [key for key in ("methods", "task", "validate", *more) if settings.get(key)]
    given += ["protocol"] * (settings["protocol"] != "strict")
    given += ["split"] * (Split(**settings["split"]) != Split("trial_kfold"))
    given += [
        f"study.{key}" for key in ("electrodes", "curves", "calibrate") if key in study_settings
    ]
    if given:
        raise EarnetError(f"{reason}. Leave {given[0]} out.")


def write_results(
    folder: Path, table: pd.DataFrame, metrics: dict[str, Any], data: StudySource
) -> None:
    """Write `results.csv` and `metrics.json`. `metrics` gains `provenance`."""
    code = {"version": VERSION, "commit": commit(), "source_sha256": code_version()}
    metrics["provenance"] = code | {"recordings": data.checksums}
    write_text(folder / "results.csv", as_csv(table))
    write_text(folder / "metrics.json", json.dumps(metrics, indent=2, allow_nan=False) + "\n")
