"""A backbone learns the scalp's band powers from the ear, or those of a masked stretch."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import torch

from earnet.data.windows import Windows
from earnet.decoders.kinds.backbone import Backbone
from earnet.evaluation.fold_run import fit_decoder, numbered_curve
from earnet.models.networks.trust import trusting
from earnet.report.methods_text import of_recordings, of_software, of_windows
from earnet.report.run_report import write_untested_report
from earnet.report.training import kept_epochs, sections, training_details
from earnet.study_base.pipeline_settings import PipelineSettings
from earnet.study_base.study import Run, Study, refuse_evaluation, write_results
from earnet.support.errors import EarnetError, call, one_of

CHECKPOINT = "checkpoints/backbone.ckpt"
TARGETS = {"scalp": "the scalp's band powers", "masked": "the band powers of a masked stretch"}
NO_DECODER = "Pretraining makes no decoder"
FOR_DECODERS = {"readout": None, "start": "random", "freeze": False, "members": 1, "label_share": 1}


class Pretrain(Study):
    title = "A backbone from recordings without labels"

    def __init__(self, target: str, data: Any, settings: Mapping[str, Any]) -> None:
        self.data = data
        self.trainer = settings["trainer"]
        model = dict(settings["model"])
        if given := [
            key for key, default in FOR_DECODERS.items() if model.get(key, default) != default
        ]:
            raise EarnetError(f"{NO_DECODER}. Leave model.{given[0]} out.")
        usual = "scalp" if data.card.scalp else "masked"
        self.target = one_of("study.target", target, ["auto", *TARGETS]).replace("auto", usual)
        if self.target == "scalp" and not data.card.scalp:
            raise EarnetError("study.target=scalp needs scalp channels. List them in the card.")
        model |= {"readout": {"name": "linear"}, "body": model.get("body") or {"name": "fbnet"}}
        self.pipeline = PipelineSettings.of(model)

    @classmethod
    def from_settings(
        cls, settings: Mapping[str, Any], data: Any, study_settings: Mapping[str, Any]
    ) -> Self:
        refuse_evaluation(NO_DECODER, settings, study_settings)
        return call(cls, **study_settings, data=data, settings=settings)

    def file_names(self) -> list[str]:
        return [*super().file_names(), CHECKPOINT]

    def conduct(self, settings: Mapping[str, Any], folder: Path) -> Run:
        self.data.setup()
        spec = self.data.spec
        windows = self.data.in_groups()
        if self.target == "scalp":
            windows = windows.take(np.flatnonzero(windows.table["has_scalp"]))
        else:
            windows = Windows(windows.table, [x[: len(spec.ear)] for x in windows.signals])
            spec = replace(spec, scalp=[])
        seen = torch.from_numpy(np.unique(np.concatenate(self.data.seen)))
        arguments = self.pipeline.for_decoder(self.data, settings["seed"]) | {"keeps_head": False}
        with trusting(self.pipeline.network):
            backbone = Backbone(asdict(spec), seen, knows_peaks=True, **arguments)
        watcher = self.on_epoch and partial(numbered_curve, self.on_epoch, "backbone")
        fit_decoder(backbone, windows, self.trainer, watcher)
        backbone.save(folder / CHECKPOINT)

        details = {k: v.assign(fold_number=0) for k, v in training_details(backbone).items()}
        losses = details["losses"]
        first, best = losses.iloc[0], kept_epochs(losses).iloc[0]
        answer = (
            f"The backbone estimates {TARGETS[self.target]} with a correlation of "
            f"{best['score']:.2f} on its validation windows.\nTheir loss went from "
            f"{first['validation']:.2f} to {best['validation']:.2f} in {best['epoch']:.0f} "
            "epoch(s). That does not show that it helps a decoder: compare runs with and without "
            f"model=pipeline model.start=RUN/{CHECKPOINT}, where RUN is this run's folder."
        )
        card = self.data.card
        metrics = {"simulated": card.simulated, "dataset": card.name, "methods": {}}
        metrics |= {"target": self.target, "correlation": float(best["score"]), "n": len(windows)}
        metrics |= {"verdict": answer, "cautions": []}
        write_results(folder, losses.assign(simulated=card.simulated), metrics, self.data)
        task = (
            f"A network learned to estimate {TARGETS[self.target]} from {len(windows):,} windows, "
            "and the weights with the least validation loss were kept."
        )
        sentences = [of_recordings(self.data), *of_windows(spec, False), task]
        paragraph = " ".join(filter(None, [*sentences, of_software(settings["seed"])]))
        figures = write_untested_report(
            folder, self.title, answer, sections(details), paragraph, self.data, settings
        )
        return Run(answer, metrics, pd.DataFrame(), folder, {"backbone": backbone}, figures)
