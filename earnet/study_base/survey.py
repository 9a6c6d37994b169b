"""A study that measures the recordings themselves, and so has no folds and no checkpoint."""

import json
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import pandas as pd

from earnet.evaluation.section import Section
from earnet.io.text.writing import as_csv
from earnet.report.methods_text import of_recordings, of_software
from earnet.report.run_report import write_untested_report
from earnet.study_base.study import Run, Study, refuse_evaluation, write_results
from earnet.support.errors import call
from earnet.support.files import write_text


class Findings(NamedTuple):
    answer: str
    table: pd.DataFrame  # a row a channel
    sections: Iterator[Section]
    method: str = ""  # for the methods paragraph
    further: Mapping[str, pd.DataFrame] = {}  # tables, by the name of their CSV file


class Survey(Study):
    title: ClassVar[str]
    data: Any

    @abstractmethod
    def measure(self) -> Findings: ...

    @classmethod
    def from_settings(
        cls, settings: Mapping[str, Any], data: Any, study_settings: Mapping[str, Any]
    ) -> Self:
        refuse_evaluation("This study trains no decoder", settings, study_settings, "model")
        survey = call(cls, **study_settings, data=data)
        survey.data = data
        return survey

    def conduct(self, settings: Mapping[str, Any], folder: Path) -> Run:
        answer, table, sections, method, further = self.measure()
        card = self.data.card
        for name, further_table in further.items():
            write_text(
                folder / f"{name}.csv", as_csv(further_table.assign(simulated=card.simulated))
            )
        paragraph = " ".join(filter(None, [of_recordings(self.data), method, of_software()]))
        metrics = {"simulated": card.simulated, "dataset": card.name, "methods": {}}
        metrics |= {"verdict": answer, "cautions": []}
        metrics["channels"] = json.loads(table.to_json(orient="records", double_precision=15))
        write_results(folder, table.assign(simulated=card.simulated), metrics, self.data)
        figures = write_untested_report(
            folder, self.title, answer, sections, paragraph, self.data, settings
        )
        return Run(answer, metrics, pd.DataFrame(), folder, figures=figures)
