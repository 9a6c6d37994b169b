"""A study that measures the recordings themselves, and so has no folds and no checkpoint."""

import json
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import pandas as pd

from earnet.errors import EarnetError, call
from earnet.evaluation.section import Section
from earnet.report.page import write_page
from earnet.report.run_report import provenance
from earnet.studies.study import Run, Study, write_results


class Findings(NamedTuple):
    answer: str
    table: pd.DataFrame  # a row a channel
    sections: Iterator[Section]


class Survey(Study):
    title: ClassVar[str]
    data: Any

    @abstractmethod
    def measure(self) -> Findings: ...

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any], data: Any, own: Mapping[str, Any]) -> Self:
        if given := [key for key in ("methods", "task") if settings.get(key)]:
            raise EarnetError(f"This study trains no decoder. Leave {given[0]} out.")
        survey = call(cls, **own, data=data)
        survey.data = data
        return survey

    def conduct(self, settings: Mapping[str, Any], folder: Path) -> Run:
        (answer, table, sections), card = self.measure(), self.data.card
        metrics = {"simulated": card.simulated, "dataset": card.name, "methods": {}}
        metrics |= {"verdict": answer, "cautions": []}
        metrics["channels"] = json.loads(table.to_json(orient="records", double_precision=15))
        write_results(folder, table.assign(simulated=card.simulated), metrics)
        figures = write_page(
            folder,
            title=self.title,
            subtitle=card.name,
            answer=answer,
            sections=chain(sections, provenance(self.data, settings)),
            simulated=card.simulated,
        )
        return Run(answer, metrics, pd.DataFrame(), folder, figures=figures)
