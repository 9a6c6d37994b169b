"""Fit the decoders of several folds: in turn, or side by side where they are small."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np
import torch

from earnet.accelerated.devices import accelerator, exact_on
from earnet.accelerated.threads import as_they_come, n_workers, once
from earnet.data.splits import Fold
from earnet.evaluation.comparison import Comparison
from earnet.evaluation.fold_run import FoldRun
from earnet.evaluation.method import Method

Result = TypeVar("Result")
Job = tuple[FoldRun, Callable[[None], object]]  # a fold, and the fitting that remains for it


def fits_at_once(
    study: Comparison, protocol: str, folds: Sequence[Fold], methods: list[Method]
) -> bool:
    """Say whether these folds can keep every core busy with one of its own.

    Every decoder must define `solves_at_once(n_samples)`, the number of such fits that are best
    run side by side. It may only if it trains no network, and its fit touches nothing but itself.
    On a GPU the folds go in turn, since more threads would only share Python's lock.
    """
    if protocol != "strict" or not 1 < n_workers() <= len(folds):
        return False
    seconds = study.data.windows.table["duration_s"]
    n_samples = round(max(seconds.loc[fold.train].sum() for fold in folds) * study.data.spec.sfreq)
    decoders = [fit.decoder for fit in study.unfitted(methods) if fit.windows]
    counts = [getattr(decoder, "solves_at_once", lambda _: 1)(n_samples) for decoder in decoders]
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

    With `at_once`, this thread only encodes each fold's windows, and others fit and score it.
    """

    @torch.no_grad()
    def finish(job: Job) -> Result:
        run, fit_the_rest = job
        fit_the_rest(None)
        return use(run)

    def jobs() -> Iterator[Job]:
        last = None
        for fold in folds:
            run = study.start_fold(fold, methods)
            is_paper = protocol == "paper" and len(fold.test) > 0
            if last and not is_paper and np.array_equal(fold.train, last[0].fold.train):
                run.fits = last[0].fits  # a transfer tests one fit many times
                last = run, last[1]
            else:
                last = None  # frees the earlier decoders
                last = run, _begin(study, run, is_paper, at_once)
            yield last

    with exact_on(torch.device(accelerator(study.trainer))):
        return as_they_come(finish, jobs()) if at_once else [*map(finish, jobs())]


def _begin(
    study: Comparison, run: FoldRun, is_paper: bool, at_once: bool
) -> Callable[[None], object]:
    """Fit the fold's decoders, or only encode their windows. Give what remains to be done."""
    waiting = []
    for fit in run.build():
        if fit.windows and at_once:
            waiting.append((fit.decoder, run.training_inputs(fit)))
        elif fit.windows:
            as_published = is_paper and fit.methods[0] not in study.added
            fit.decoder = study.fit_as_published(run, fit) if as_published else run.train(fit)
        fit.decoder.eval().remember(run.profile)

    def fit_the_rest(_: None) -> None:
        while waiting:
            decoder, inputs = waiting.pop()
            decoder.fit(inputs.loader())
            decoder.eval()

    return once(fit_the_rest)
