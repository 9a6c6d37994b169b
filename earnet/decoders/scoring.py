"""Run a decoder's `encode` and `step` over many windows. Folds, `predict` and streams share it."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from earnet.accelerated.devices import exact_on
from earnet.data.cutter import Cut
from earnet.data.quality.bounds import lowered
from earnet.data.windows import batch_rows
from earnet.decoders.contract import Contract, State
from earnet.decoders.offsets import with_offsets
from earnet.support.tensors import constant
from earnet.tasks import task_of

Observer = Callable[[Any, list[int]], None]  # gets a batch's `shared_work`, and its positions


@torch.no_grad()
def each_window(
    work: Callable[[Tensor], Tensor], windows: Sequence[Tensor], device: torch.device
) -> list[Tensor]:
    """Apply a function of batches to windows `(channels, times)`, whose lengths may differ.

    The function maps `(batch, channels, times)` to `(batch, ...)`. Each window gets its row.
    """
    results = list(windows)
    for rows in batch_rows(windows, device):
        with exact_on(device):
            outputs = work(torch.stack([windows[row] for row in rows]).to(device))
        for row, output in zip(rows, outputs, strict=True):
            results[row] = output
    return results


@torch.no_grad()
def scores_of(
    variants: Sequence[Contract],
    features: Sequence[Tensor],
    states: Sequence[State] | None = None,
    observer: Observer | None = None,
) -> list[Tensor]:
    """Give each variant's scores `(windows, classes)` for the next windows of one recording.

    Args:
        variants: decoders that share one fit.
        features: what `encode` gave for each window, in order of time.
        states: one for each variant, to go on from; by default they start afresh.
    """
    decoder = variants[0]
    if _only_decides(decoder):
        outputs = (each_window(partial(_outputs, v), features, decoder.device) for v in variants)
        return [_decided(v, rows) for v, rows in zip(variants, outputs, strict=True)]
    states = [{} for _ in variants] if states is None else states
    scores: list[Tensor] = []  # filled in place: many small tensors would pin freed memory
    for rows in _passes(variants, features):
        with exact_on(decoder.device):
            batch = torch.stack([features[row] for row in rows]).to(decoder.device)
            parts = decoder.step_each(work := decoder.shared_work(batch), variants, states)
        if len(rows) == len(features):
            scores = parts
        else:
            scores = scores or [part.new_empty(len(features), *part.shape[1:]) for part in parts]
            for whole, part in zip(scores, parts, strict=True):
                whole[constant(rows, whole.device)] = part
        if observer:
            observer(work, rows)
    return [*map(with_offsets, variants, scores)]


def scores_on_samples(decoder: Contract, windows: Sequence[Tensor]) -> Tensor:
    """Give scores `(windows, outputs)` for microvolts, each `(channels, lead + times)`."""
    return scores_of([decoder], each_window(decoder.encode, windows, decoder.device))[0]


def _passes(variants: Sequence[Contract], features: Sequence[Tensor]) -> Iterator[list[int]]:
    """Give the positions of each batch: in any order, or in order of time for memory."""
    device = variants[0].device
    if not variants[0].needs_context:
        yield from batch_rows(features, device)
        return
    for _, alike in groupby(range(len(features)), lambda row: features[row].shape):
        run = list(alike)
        is_whole = any(map(looks_ahead, variants))
        batches = batch_rows(features[run[0] : run[-1] + 1], device)
        yield from [run] if is_whole else (run[rows[0] : rows[-1] + 1] for rows in batches)


def looks_ahead(decoder: Contract) -> bool:
    """Say whether it must see a whole recording at once."""
    return bool(decoder.delay) or _only_decides(decoder)


def _only_decides(decoder: Contract) -> bool:
    """A `decide` with no `advance` gets all the outputs of `forward`, which are made in batches."""
    return decoder.defines("decide") and not decoder.defines("advance")


def _decided(decoder: Contract, outputs: list[Tensor]) -> Tensor:
    return with_offsets(decoder, decoder.decide(torch.stack(outputs)))


def _outputs(variant: Contract, features: Tensor) -> Tensor:
    return variant.forward_each(variant.shared_work(features), [variant])[0]


class Scorer:
    """Scores one recording's usable windows as they come. Memory starts afresh after a break.

    Args:
        reach: the number of windows to each side that a decision needs; inf for all of them.
    """

    def __init__(self, decoder: Contract, reach: float) -> None:
        self.decoder = decoder
        self.reach = reach
        self._stretch = 0
        self._state: State = {}
        self._features: list[Tensor] = []  # that a delayed decision looks at
        self._n_waiting = 0

    @classmethod
    def offline(cls, decoder: Contract) -> "Scorer":
        """Give one for a finished recording, in which a decision may wait for any later window."""
        return cls(decoder, math.inf if looks_ahead(decoder) else 0)

    def push(self, cuts: Sequence[Cut]) -> list[list[float]]:
        """Give the scores of the oldest windows that wait, as far as the decoder's delay allows."""
        windows = [cut.signal for cut in cuts if cut.signal is not None]
        stretches = [cut.stretch for cut in cuts if cut.signal is not None]
        # Outputs take far less memory than the samples that such a decoder passes on.
        encode = self.decoder if _only_decides(self.decoder) else self.decoder.encode
        features = each_window(encode, windows, self.decoder.device)
        scores = []
        for stretch, pairs in groupby(zip(stretches, features, strict=True), itemgetter(0)):
            if stretch != self._stretch:
                scores += self.finish()
                self._stretch = stretch
            scores += self._ready([window for _, window in pairs], self.reach)
        return scores

    def finish(self) -> list[list[float]]:
        """End a stretch. Give the scores that were waiting for later windows."""
        scores = self._ready([], 0)
        self._state = {}
        self._features = []
        return scores

    @torch.no_grad()
    def _ready(self, features: list[Tensor], withheld: float) -> list[list[float]]:
        first = len(self._features) - self._n_waiting
        self._features += features
        last = int(max(first, len(self._features) - withheld))
        self._n_waiting = len(self._features) - last
        if last == first:
            return []
        if _only_decides(self.decoder):
            scores = _decided(self.decoder, self._features)
        else:
            states = None if self.reach else [self._state]
            (scores,) = scores_of([self.decoder], self._features, states)
        del self._features[: int(max(0, last - self.reach))]
        return scores[first:last].tolist()


def decisions(
    decoder: Contract, spans: pd.DataFrame, scores: Sequence[Any], cuts: Sequence[Cut]
) -> pd.DataFrame:
    """Give the rows of `predict`. `scores` has a row `(classes,)` for each cut with no fault."""
    reasons = pd.array([cut.reason for cut in cuts], str)
    all_scores = np.full((len(spans), task_of(decoder.spec).n_outputs), np.nan)
    if len(scores):
        all_scores[[not cut.fault for cut in cuts]] = scores
    columns: dict[str, Any] = {name: spans[name].to_numpy() for name in ("onset_s", "duration_s")}
    columns |= decoder.output_columns(all_scores) | {"reason": reasons}
    if "confidence" in columns:
        trust = np.array([cut.trust for cut in cuts])
        columns["confidence"] = lowered(columns["confidence"], trust, len(decoder.classes))
    if decoder.origin:
        columns["caution"] = decoder.origin
    if decoder.spec.bridge:
        columns["bridged"] = np.array([cut.bridged for cut in cuts], int)
    return pd.DataFrame(columns, spans.index)
