"""How accuracy grows with the number of a person's labelled trials."""

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict

import numpy as np
import pandas as pd
import torch

from earnet.data.splits import validation_groups
from earnet.data.windows import Windows
from earnet.decoders import Decoder
from earnet.decoders.kinds.calibrated import FEWEST_TRIALS
from earnet.evaluation.fold_run import Fit, FoldRun

SHOWN = ["auto", "ear", "likelihood", "etrca", "tdca"]


def by_calibration(
    run: FoldRun, counts: Sequence[int], new_decoder: Callable[..., Decoder]
) -> Iterator[pd.DataFrame]:
    """Trained on the first few trials of each class only, the blend included."""
    lengths = [float(run.held_out.table["duration_s"].min())]
    for count, few in run.training.first_of_each_class(counts):
        if len(few) >= FEWEST_TRIALS:
            decoder = new_decoder(
                asdict(run.data.spec), method="auto", lengths=lengths, epochs=None
            )
            few = few.assign(group=validation_groups(few.table))
            run.train(Fit(run.fits[0].methods, decoder, few))
            yield from _hits(run, decoder, run.held_out, count, SHOWN)


def by_updates(run: FoldRun, counts: Sequence[int]) -> Iterator[pd.DataFrame]:
    """The group's decoder, updated with a person's first few trials, on those after them."""
    for places in run.held_out.table.groupby("subject", sort=False).indices.values():
        person = run.held_out.take(places)
        firsts = dict(person.first_of_each_class(counts))
        last = max((few.table.index.max() for few in firsts.values()), default=np.inf)
        later = person.take(np.flatnonzero(person.table.index > last))
        for count, few in ({0: person.take([])} | firsts).items() if len(later) else []:
            updated = copy.deepcopy(run.decoder("auto"))
            labels = torch.tensor(few.table["class_index"].to_numpy(), device=updated.device)
            updated.learn(few.signals, labels, forget=0)
            yield from _hits(run, updated, later, count, SHOWN[:3])


def _hits(
    run: FoldRun, decoder: Decoder, windows: Windows, count: int, methods: Sequence[str]
) -> Iterator[pd.DataFrame]:
    variants = [decoder.as_variant(method=n) for n in methods]
    truth = windows.table["class_index"].to_numpy()
    for name, scores in zip(methods, run.scores(variants, windows), strict=True):
        correct = (scores.argmax(1).cpu().numpy() == truth)[truth >= 0]
        yield pd.DataFrame({"method": name, "trials": count, "correct": correct})
