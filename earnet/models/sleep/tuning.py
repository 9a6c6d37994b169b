"""Tune RobustSleepNet on scored nights."""

import copy
from typing import Any

import torch
from torch import Tensor, nn

from earnet.models.classical.folds import tuning_folds
from earnet.models.networks.learner import AT_ONCE, Learner
from earnet.models.networks.trainer import fit_learner
from earnet.models.sleep.robust_sleep_net import (
    CONTEXT,
    RobustSleepNet,
)
from earnet.models.sleep.runs import run_starts
from earnet.support.tensors import shuffled

MOST_TUNING_VALUES = 2**28  # a gigabyte
TUNING: dict[str, Any] = {"epochs": 10, "patience": 2, "batch_size": 8, "learning_rate": 2e-4}
STEPS = (0, 0.25, 0.5, 0.75, 1)  # from the starting weights to the tuned ones


def tune(
    network: RobustSleepNet,
    spectrograms: Tensor,
    labels: Tensor,
    nights: Tensor,
    groups: Tensor,
    seed: int,
) -> None:
    """Train the network further, until it stops improving on a fifth or more of the `groups`.

    `spectrograms` are `(epochs, channels, frames, bins)`. `labels` index the stages, with -1 for
    none. They, `nights` and `groups` are `(epochs,)`.
    """
    labels, nights, groups = labels.cpu(), nights.cpu(), groups.cpu()
    is_scored = labels >= 0
    is_held = torch.zeros_like(is_scored)
    is_held[is_scored] = tuning_folds(labels[is_scored], groups[is_scored], most=5)[-1]
    runs = torch.cat([_runs_of((nights == night).nonzero()[:, 0]) for night in nights.unique()])
    most = max(4, MOST_TUNING_VALUES // (CONTEXT * spectrograms[0].numel()))
    runs = runs[shuffled(len(runs), seed, runs.device)]
    # A run may serve both sides, but each sees only its own labels.
    sides = [labels.where(is_held == side, -1)[runs] for side in (False, True)]
    kept = [(targets >= 0).any(1).nonzero()[: most // 2, 0] for targets in sides]
    kept[0] = kept[0].repeat(2 if len(kept[0]) == 1 else 1)  # a batch needs two rows
    learner = Learner(
        network,
        spectrograms.cpu()[runs[torch.cat(kept)]],
        torch.cat([targets[rows] for targets, rows in zip(sides, kept, strict=True)]),
        torch.arange(len(kept[0]) + len(kept[1]), device="cpu") >= len(kept[0]),
        band_rate=0,
        weight_decay=0,
        loss=_loss,
        **TUNING,
    )
    start = copy.deepcopy(network.state_dict())
    fit_learner(learner)
    _step_back(network, start, *(part[learner.held] for part in learner.rows.tensors))


@torch.no_grad()
def _step_back(
    network: RobustSleepNet, start: dict[str, Tensor], runs: Tensor, labels: Tensor
) -> None:
    """Take the weights between `start` and the network's own that do best on held-out runs.

    A few nights are easily overlearned. `runs` are `(runs, 21, ...)`, and `labels` `(runs, 21)`.
    """
    tuned = copy.deepcopy(network.state_dict())
    device = network.classifier.weight.device

    def loss_at(step: float) -> float:
        network.load_state_dict({name: start[name].lerp(tuned[name], step) for name in start})
        logits = torch.cat([network(batch.to(device)) for batch in runs.split(AT_ONCE)])
        return float(_loss(logits, labels.to(device)))

    loss_at(min(STEPS, key=loss_at))


def _runs_of(rows: Tensor) -> Tensor:
    """Cut a night's rows `(epochs,)` into `(runs, 21)`. A shorter night repeats its last epoch."""
    starts = rows.new_tensor(run_starts(len(rows)))
    return rows[(starts[:, None] + torch.arange(CONTEXT, device="cpu")).clamp(max=len(rows) - 1)]


def _loss(logits: Tensor, labels: Tensor) -> Tensor:
    """Give the cross-entropy of `(batch, stages, epochs)` for labels `(batch, epochs)`."""
    return nn.functional.cross_entropy(logits.mT.flatten(0, 1), labels.flatten(), ignore_index=-1)
