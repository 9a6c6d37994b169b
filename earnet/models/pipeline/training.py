"""Train a pipeline: search what can be searched at once, learn by gradients, solve the readout."""

import copy
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import torch
from torch import Tensor, nn

from earnet.models.networks.learner import Learner, Rows
from earnet.models.networks.recipe import History, Recipe
from earnet.models.networks.trainer import fit_learner
from earnet.models.pipeline.pipeline import Pipeline
from earnet.models.pipeline.readouts import RidgeReadout, SolvedReadout
from earnet.models.pipeline.reservoir_bodies import ReservoirBody
from earnet.support.errors import EarnetError
from earnet.support.tensors import shuffled

MOST_SUPPORT = 1000  # training rows that a readout is solved on for each validation
UPDATE_STEPS, UPDATE_RATE = 30, 0.02


class ThroughReadout(Learner):
    """Each step solves the readout on half of a batch, and is scored on the other half."""

    network: Pipeline

    def answers(self, batch: Rows) -> Rows:
        """Return the outputs for the second half of a batch, `(rows, outputs)`, and its labels."""
        features = self.network.features(batch[0])
        labels = batch[1]
        half = len(batch[1]) // 2
        return self._solved(features[:half], labels[:half])(features[half:]), labels[half:]

    def held_out_answers(self) -> Rows:
        """Solve on training rows, and return the held-out `(rows, outputs)` and their labels."""
        support = (~self.held).nonzero()[:, 0]
        inputs, labels = self.rows[
            support[shuffled(len(support), 0, support.device)[:MOST_SUPPORT]]
        ]
        readout = self._solved(
            self.network.all_features(inputs.to(self.device)), labels.to(self.device)
        )
        inputs, labels = self.rows[self.held]
        return readout(self.network.all_features(inputs.to(self.device))), labels

    def _solved(self, features: Tensor, labels: Tensor) -> nn.Module:
        """Return a copy of the readout, fitted to `(rows, features)` and labels `(rows,)`."""
        readout: Any = copy.deepcopy(self.network.readout)
        return readout.fit(features, labels)


def train(
    pipeline: Pipeline,
    recipe: Recipe,
    signal: Tensor,
    labels: Tensor,
    folds: Sequence[Tensor],
    held: Tensor,
) -> tuple[float, list[History]]:
    """Fit the pipeline. Give its validation loss, and the history of any gradient training.

    Args:
        signal: `(windows, channels, times)`.
        labels: `(windows,)`.
        folds: masks of the rows that a solved readout holds out in turn, each `(windows,)`.
        held: the mask that stops gradient training, `(windows,)`.
    """
    readout = pipeline.readout
    _choose_reservoir(pipeline, signal, labels, folds, recipe.n_outputs)
    if not isinstance(readout, SolvedReadout):
        is_fixed = not pipeline.learns_features() and recipe.augment is None
        parts = (readout, pipeline.all_features(signal)) if is_fixed else (pipeline, signal)
        fit_learner(learner := Learner(*parts, labels, held, **recipe.for_learner(labels)))
        return learner.least_loss, [learner.history]
    histories = []
    if not pipeline.learns_features() and (given := recipe.for_gradients()):
        raise EarnetError(
            f"model.{given[0]} would do nothing, since no part of this pipeline learns by "
            "gradients. Leave it out, or choose a part that does, as model/readout=linear."
        )
    if pipeline.learns_features() and recipe.epochs:
        readout.search(pipeline.all_features(signal[~held]), labels[~held], _within(folds, ~held))
        learner = ThroughReadout(pipeline, signal, labels, held, **recipe.for_learner(labels))
        fit_learner(learner)
        histories.append(learner.history)
    features = pipeline.all_features(signal)
    error = readout.search(features, labels, folds)
    if augment := recipe.augmentation():
        features = torch.cat([features, pipeline.all_features(augment(signal))])
        labels = labels.repeat(2)
    readout.fit(features, labels)
    return error, histories


def update(pipeline: Pipeline, signal: Tensor, labels: Tensor, forget: float) -> None:
    """Teach a few labelled windows to the last layer. So few cannot train the others.

    `signal` is `(windows, channels, times)`, and `labels` is `(windows,)`.
    """
    if isinstance(pipeline.readout, SolvedReadout):
        pipeline.readout.update(pipeline.all_features(signal), labels, forget)
        return
    weights = [*_last_layer(pipeline.eval(), signal[:2]).parameters(recurse=False)]
    for weight in weights:
        weight.data *= 1 - forget
    start = [weight.detach().clone() for weight in weights]
    optimizer = torch.optim.Adam(weights, UPDATE_RATE)
    with torch.enable_grad():
        for step in range(UPDATE_STEPS):
            rows = shuffled(len(labels), step, labels.device)[:64]
            loss = nn.functional.cross_entropy(pipeline(signal[rows]), labels[rows])
            # What was learned is the prior, and counts less the more windows there are.
            pull = sum(
                (weight - old).square().sum() for weight, old in zip(weights, start, strict=True)
            )
            optimizer.zero_grad()
            (loss + pull / len(labels)).backward(inputs=weights)
            optimizer.step()


def _last_layer(network: nn.Module, signal: Tensor) -> nn.Module:
    """Give the layer with parameters that is called last, whatever the order of declaration."""
    called: list[nn.Module] = []
    layers = [layer for layer in network.modules() if [*layer.parameters(recurse=False)]]
    with ExitStack() as hooks:
        for layer in layers:
            hooks.enter_context(layer.register_forward_pre_hook(lambda m, _: called.append(m)))
        network(signal)
    return (called or layers)[-1]


def _choose_reservoir(
    pipeline: Pipeline, signal: Tensor, labels: Tensor, folds: Sequence[Tensor], n_outputs: int
) -> None:
    """All of its settings run as one batch. A ridge stands in for a readout that needs training."""
    body, readout = pipeline.body, pipeline.readout
    if not isinstance(body, ReservoirBody) or len(body.grid) == 1:
        return
    judge = readout if isinstance(readout, SolvedReadout) else RidgeReadout(n_outputs)
    body.keep(slice(None))
    features = pipeline.all_features(signal, len(body.grid)).chunk(len(body.grid))
    errors = [
        judge.to(signal.device).search(cell_features, labels, folds) for cell_features in features
    ]
    body.keep(slice(best := errors.index(min(errors)), best + 1))
    pipeline.prepare_readout(signal)


def _within(folds: Sequence[Tensor], rows: Tensor) -> list[Tensor]:
    """Return the folds that divide the mask `rows`, or else its halves, each `(kept rows,)`."""
    parts = [fold[rows] for fold in folds if fold[rows].any() and not fold[rows].all()]
    late = torch.arange(count := int(rows.sum()), device=rows.device) >= count // 2
    return parts or [late, ~late]
