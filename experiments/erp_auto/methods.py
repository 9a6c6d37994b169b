"""The classifiers of time-locked waveforms, beside shrinkage LDA and the scalp."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from earnet.decoders.kinds.evoked import EvokedDecoder
from earnet.evaluation.method import Method
from earnet.evaluation.results import Results
from earnet.evaluation.section import Section
from earnet.study_base.experiment import Experiment
from earnet.support.errors import call, one_of

from .report import CLEAR, by_response, data_sections, sections
from .responses import Responses, file_names

WORDS = {
    "auto": "a blend of five classifiers of the waveform, weighted by cross-validation",
    "denoised": "as toeplitz, with the classes' averages freed of noise",
    "toeplitz": "linear discriminant analysis with a block-Toeplitz covariance",
    "xdawn": "xDAWN covariances in the tangent space",
    "reservoir": "an echo state reservoir with a kernel readout",
    "lda": "shrinkage linear discriminant analysis on the samples",
}
NOTABLE_LAG = 0.03  # seconds


class ErpAuto(Experiment):
    title = "Evoked responses from the ear"
    cited_works = (
        "Rivet et al. 2009",
        "Barachant et al. 2012",
        "Sosulski and Tangermann 2022",
        "Maris and Oostenveld 2007",
    )
    method, baseline = "auto", "lda"
    usual_model = "evoked"

    def __init__(self, **shared: Any) -> None:
        super().__init__(**shared)
        one_of("model.method", self.method, WORDS)

    def usual_task(self) -> str:
        count = len(self.data.spec.classes) - len(self.data.absent_classes)
        return "detection" if count == 2 else "classes"

    def methods(self, protocol: str) -> Iterator[Method]:
        listed = {n: Method(n, self.decoder, WORDS[n], variant={"method": n}) for n in WORDS}
        yield from listed.values()
        if self.data.spec.scalp:
            yield listed[self.method].on_scalp()

    def decoder(self, spec: dict[str, Any]) -> EvokedDecoder:
        return call(EvokedDecoder, spec=spec, **self.model, seed=self.seed)

    @cached_property
    def responses(self) -> Responses:
        return Responses(self.data, self.seed)

    def advice(self, results: Results) -> str:
        table = by_response(results, self.responses)
        lines = []
        if len(weak := table[table["response"] != CLEAR]) and len(table) > 1:
            named = (
                f"{row.subject} ({results.metric.show(row.score)})" for row in weak.itertuples()
            )
            lines.append(f"Next to no response can be decoded from subject {', '.join(named)}.")
        lags = self.responses.lags
        if (late := lags["lag_s"].abs()[lags["same_subject"]].max()) >= NOTABLE_LAG:
            lines.append(
                f"One person's sessions differ in lag by up to {1000 * late:.0f} ms. The report "
                "gives a marker_delay for the card."
            )
        return "\n".join(lines)

    def sections(self, results: Results) -> Iterator[Section]:
        return sections(results, self.responses)

    def data_sections(self) -> Iterator[Section]:
        return data_sections(self.responses)

    def file_names(self) -> list[str]:
        return [*super().file_names(), *file_names(self.data.dataset.subjects)]

    def write_files(self, folder: Path) -> None:
        self.responses.write(folder)
