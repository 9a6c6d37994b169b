"""Fit the decoders of several folds: in turn, or side by side where they are small."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Protocol, TypeVar, runtime_checkable

import numpy as np
import torch

from earnet.accelerated.devices import accelerator, exact_on
from earnet.accelerated.threads import as_they_come, n_workers, once
from earnet.data.splits import Fold
from earnet.evaluation.comparison import Comparison
from earnet.evaluation.fold_run import FoldRun
from earnet.evaluation.method import Method
from earnet.evaluation.trainer import gather

Result = TypeVar("Result")


@runtime_checkable
class SolvesOnAnyThread(Protocol):
    """A decoder that has no learners, and whose `solve` touches nothing but itself."""

    def solves_at_once(self, n_samples: int) -> int:
        """How many solves on so many samples are best run side by side."""


def fits_at_once(
    study: Comparison, protocol: str, folds: Sequence[Fold], methods: list[Method]
) -> bool:
    """Say whether these folds can keep every core busy with one of its own.

    On a GPU they go in turn: it works while this thread goes on, and more threads would only
    share Python's lock.
    """
    if protocol != "strict" or not 1 < n_workers() <= len(folds):
        return False
    seconds = study.data.windows.table["duration_s"]
    n_samples = round(max(seconds.loc[own.train].sum() for own in folds) * study.data.spec.sfreq)
    counts = [
        fit.decoder.solves_at_once(n_samples) if isinstance(fit.decoder, SolvesOnAnyThread) else 1
        for fit in study.unfitted(methods)
        if fit.windows
    ]
    return min(counts, default=1) >= n_workers() and accelerator(study.trainer) == "cpu"


def with_each_fit(
    study: Comparison,
    protocol: str,
    folds: Iterable[Fold],
    methods: list[Method],
    use: Callable[[FoldRun], Result],
    at_once: bool = False,
) -> list[Result]:
    """Give what `use` makes of each fold, once the decoders of these methods are fitted.

    With `at_once`, this thread only gathers each fold's batches, and others solve and score it.
    """

    def finish(job: tuple[FoldRun, Callable[[None], object]]) -> Result:
        job[1](None)
        return use(job[0])

    def jobs() -> Iterator[tuple[FoldRun, Callable[[None], object]]]:
        last = None
        for fold in folds:
            run, is_paper = (
                study.start_fold(fold, methods),
                protocol == "paper" and len(fold.test) > 0,
            )
            if last and not is_paper and np.array_equal(fold.train, last[0].fold.train):
                run.fits, last = last[0].fits, (run, last[1])  # a transfer tests one fit many times
            else:
                last = None  # frees the earlier decoders
                last = run, _begin(study, run, is_paper, at_once)
            yield last

    with exact_on(torch.device(accelerator(study.trainer))):
        return as_they_come(finish, jobs()) if at_once else [*map(torch.no_grad()(finish), jobs())]


def _begin(
    study: Comparison, run: FoldRun, is_paper: bool, at_once: bool
) -> Callable[[None], object]:
    """Fit the fold's decoders, or only gather for them. Gives what remains to be done."""
    gathered = []
    for fit in run.build():
        if fit.windows and at_once:
            batches = gather(fit.decoder, run.training_inputs(fit).loader(), study.trainer)
            gathered.append((fit.decoder, batches))
        elif fit.windows:
            as_published = is_paper and fit.methods[0] not in study.added
            fit.decoder = study.fit_as_published(run, fit) if as_published else run.train(fit)
        fit.decoder.eval().remember(run.profile)

    def solve(_: None) -> None:
        while gathered:
            decoder, batches = gathered.pop()
            decoder.solve(batches)
            decoder.eval()

    return once(solve)
