"""Fit a decoder for each of several folds: in turn, or side by side where they are small."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import TypeVar

import numpy as np
import torch

from earnet.accelerated.devices import accelerator
from earnet.accelerated.threads import as_they_come, n_workers, once
from earnet.data.splits import Fold
from earnet.decoders import Decoder
from earnet.evaluation.experiment import Experiment

Result = TypeVar("Result")


def fits_at_once(experiment: Experiment, protocol: str, folds: Sequence[Fold]) -> bool:
    """Whether these folds can keep every core busy with one of its own."""
    most = min(len(folds), experiment.most_at_once(folds, protocol)) if folds else 0
    return 1 < n_workers() <= most and accelerator(experiment.trainer) == "cpu"


def with_each_fit(
    experiment: Experiment,
    protocol: str,
    folds: Iterable[Fold],
    use: Callable[[Fold, Decoder], Result],
    at_once: bool,
) -> list[Result]:
    """What `use` gives for each fold and its decoder.

    Lightning patches process-wide state while it runs, so its part of a fit stays on this thread.
    """
    fits = _fits(experiment, protocol, folds)
    if not at_once:
        return [torch.no_grad()(use)(fold, solved()) for fold, solved in fits]
    experiment.postpones = True
    try:
        return as_they_come(lambda fit: use(fit[0], fit[1]()), fits)
    finally:
        experiment.postpones = False


def _fits(
    experiment: Experiment, protocol: str, folds: Iterable[Fold]
) -> Iterator[tuple[Fold, Callable[[], Decoder]]]:
    """Transfers test one decoder on many folds in a row, and it is fitted once."""
    fitted_on = None
    for fold in folds:
        if fitted_on is None or not np.array_equal(fold.train, fitted_on):
            solved, fitted_on = partial(once(_solved), experiment.fit(fold, protocol)), fold.train
        yield fold, solved


def _solved(decoder: Decoder) -> Decoder:
    if decoder.postpones:
        decoder.postpones = False
        decoder.finish()
        decoder.eval()
    return decoder
