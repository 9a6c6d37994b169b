"""`model=pipeline`: one more method of any study, and what its report says of it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from earnet.data.fingerprints import FEWEST_SHARED, fingerprints
from earnet.data.spec import TARGET
from earnet.data.windows import Windows
from earnet.decoders import Decoder
from earnet.decoders.kinds.pipeline import PipelineDecoder
from earnet.evaluation.comparison import Caution, Commentary, Comparison
from earnet.evaluation.factories import one_length
from earnet.evaluation.fold_run import FoldRun
from earnet.evaluation.method import Method
from earnet.evaluation.section import Section
from earnet.report.sections import by_subject
from earnet.report.training import sections, training_details, untrained_cautions
from earnet.study_base.added import learnable
from earnet.study_base.pipeline_settings import PipelineSettings
from earnet.support.errors import EarnetError

NAME = "pipeline"
KEPT_HASHES = 4  # one in so many, which is enough to know ten seconds of a recording
FEWEST_TRIALS = 4  # of a class, so that some can validate


class PipelineMethod(Commentary):
    """The study's other methods do not run, so it speaks for the run in the study's place.

    Args:
        model: the settings of that name.
    """

    method = NAME
    paper_protocol = "no paper describes a pipeline, so this is the same as strict."

    def __init__(self, study: Comparison, model: Mapping[str, Any]) -> None:
        self.title = study.title.partition(",")[0] + ", with a pipeline of parts"
        self.settings = PipelineSettings.of(model, study.data.usual_front)
        # It helps a network with new people, and harms a pipeline on the bands' covariances.
        self._aligns = study.split.tests_new_people and self.settings.trains_a_network_on_samples
        if self.settings.needs_scalp:
            study.data.keep_scalp()

    def beside_baseline(self, study: Comparison) -> Iterator[Method]:
        """Give the pipeline and the study's baseline, which get the same share of the labels."""
        share = self.settings.label_share
        (baseline,) = (
            m for m in study.methods("strict") if m.name == study.baseline and m.headline
        )
        fewer = partial(_with_share, share, study.seed)
        yield Method(
            NAME,
            self.decoder,
            self.settings.legend,
            setting=baseline.setting,
            learns_from_scalp=self.settings.needs_scalp,
            trains_on=fewer,
        )
        is_same = share == 1 or baseline.trains_on is None
        yield replace(baseline, baseline=None, trains_on=baseline.trains_on if is_same else fewer)

    def decoder(self, spec: dict[str, Any], seed: int, run: FoldRun) -> Decoder:
        seconds = one_length(NAME, run.data, spec["duration"])
        seen = None if len(run.planned.test) or run.data.spec.talkers else self._seen(run)
        aligns = self._aligns and run.data.spec.has_states
        spec = spec | {"duration": seconds}
        return self.settings.decoder(run.data, spec, seed, seen=seen, aligns=aligns)

    def _seen(self, run: FoldRun) -> Tensor | None:
        """Give some fingerprints `(hashes,)` of a checkpoint's recordings, and of its start's."""
        start = self.settings.backbone
        if start and not start.knows_its_recordings:
            return None
        data = run.data
        names = run.table["recording"].loc[run.planned.train].unique()
        parts = [data.fingerprints_of(name) for name in names]
        hashes = np.unique(
            np.concatenate(parts + ([start.settings["seen"].numpy()] if start else []))
        )
        return torch.from_numpy(hashes[hashes % KEPT_HASHES == 0])

    def details(self, run: FoldRun) -> dict[str, pd.DataFrame]:
        parts = run.decoder(NAME).modules() if NAME in run.names else []
        return next((training_details(p) for p in parts if isinstance(p, PipelineDecoder)), {})

    def own_cautions(self, results: Any) -> Iterator[Caution]:
        yield from untrained_cautions(results.details)
        if self.settings.weights:
            yield Caution(
                "backbone",
                "The body starts from another program's weights, so earnet cannot check that they "
                "were trained on none of the tested recordings.",
            )
        if (backbone := self.settings.backbone) and not backbone.knows_its_recordings:
            yield Caution(
                "backbone",
                "The backbone is from an earlier release, so earnet cannot check that it saw none "
                "of the tested recordings. Train it again.",
            )

    def require_unseen(self, study: Comparison) -> None:
        """Refuse a study that would test on signal that the backbone was pretrained on."""
        if not (backbone := self.settings.backbone) or backbone.settings["seen"] is None:
            return
        data = study.data
        rows = np.concatenate([fold.test for fold in study.folds("strict")])
        tested = set(data.windows.table["recording"].loc[rows])
        for recording in (r for r in data.dataset.recordings if r.name in tested):
            hashes = fingerprints(data.load(recording), backbone.spec.montage.electrodes)
            if np.isin(hashes, backbone.settings["seen"].numpy()).sum() >= FEWEST_SHARED:
                raise EarnetError(
                    f"The backbone was pretrained on the signal of {recording.name}, which this "
                    "study tests. Train it on other recordings, as with data.subjects, or leave "
                    "that one out of this study."
                )

    def sections(self, results: Any) -> Iterator[Section]:
        yield by_subject(results, [results.experiment.baseline, NAME])
        yield from sections(results.details)
        yield from results.experiment.data_sections()


def _with_share(share: float, seed: int, training: Windows) -> Windows | None:
    """A random share of each class's windows. The others lose their labels."""
    table = training.table
    if share < 1:
        draws = pd.Series(np.random.default_rng(seed % 2**64).random(len(table)), table.index)
        classes = draws.groupby(table["class_index"])
        kept = classes.rank() <= np.maximum(share * classes.transform("size"), FEWEST_TRIALS)
        unknown = {TARGET: table[TARGET].where(kept)} if TARGET in table else {}
        training = training.assign(class_index=table["class_index"].where(kept, -1), **unknown)
    return learnable(training)
