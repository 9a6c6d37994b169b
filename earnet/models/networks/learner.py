"""Gradient training of any network by Lightning, stopped early on held-out training groups."""

import copy
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import torch
from lightning import LightningModule
from lightning.pytorch.callbacks import EarlyStopping
from torch import Tensor, nn
from torch.optim import lr_scheduler
from torch.utils.data import BatchSampler, DataLoader, SubsetRandomSampler, TensorDataset

from earnet.models.networks.recipe import NORMALISERS, History
from earnet.signal.learnable import LearnableFilterBank
from earnet.support.errors import EarnetError, positive, whole_number
from earnet.support.tensors import correlation

Rows = tuple[Tensor, Tensor]  # inputs and labels
AT_ONCE = 64  # held-out rows
QUICK_MOMENTUM = 0.3
EACH_STEP = lr_scheduler.OneCycleLR, lr_scheduler.CyclicLR


class Learner(LightningModule):
    """Leaves `network` with the weights of its best validation loss after any training.

    Args:
        inputs: what the network takes, `(rows, ...)`.
        labels: class indices `(rows,)`, or numbers `(rows, ...)`.
        held: a mask of the rows to validate on, `(rows,)`.
        band_rate: the learning rate of band edges, which is about their greatest step in Hz.
        optimizer: makes one from parameter groups. It is offered `lr` and `weight_decay`.
        scheduler: makes one from the optimizer. It is offered `T_max` and `total_steps`.
        augment: changes each training batch.
    """

    def __init__(
        self,
        network: nn.Module,
        inputs: Tensor,
        labels: Tensor,
        held: Tensor,
        *,
        epochs: int,
        patience: int,
        batch_size: int,
        learning_rate: float,
        band_rate: float,
        weight_decay: float,
        loss: Callable[[Tensor, Tensor], Tensor] = nn.functional.cross_entropy,
        optimizer: Callable[..., Any] = torch.optim.AdamW,
        scheduler: Callable[..., Any] | None = None,
        augment: Callable[[Tensor], Tensor] | None = None,
    ) -> None:
        super().__init__()
        self.network = network
        self.rows = TensorDataset(inputs, labels)
        self.held = held
        self.epochs = whole_number("model.epochs", epochs, minimum=0)
        self.patience = whole_number("model.patience", patience, minimum=1)
        self.batch_size = whole_number("model.batch_size", batch_size, minimum=2)
        self.learning_rate = positive("model.learning_rate", learning_rate)
        self.band_rate = positive("model.band_rate", band_rate, or_zero=True)
        self.weight_decay = positive("model.weight_decay", weight_decay, or_zero=True)
        self.loss = loss
        self.augment = augment
        self.make_optimizer = optimizer
        self.make_scheduler = scheduler
        self.reshuffles = True
        self.share = 0, 1  # under DDP, this process's rank and the number of processes
        self.history: History = []  # epoch 0 is the start
        self.watchers: list[Callable[[dict[str, float]], None]] = []  # get each new row of it
        self._rate = math.nan  # of this epoch
        self._losses: list[Tensor] = []
        self._least = torch.inf
        self._best: dict[str, Any] = {}

    @property
    def least_loss(self) -> float:
        """The validation loss of the weights that are kept."""
        return min(row["validation"] for row in self.history[1:] or self.history)

    def answers(self, batch: Rows) -> Rows:
        """Return what the loss compares in a training step: `(batch, outputs)` and the labels."""
        return self._outputs(batch[0]), batch[1]

    def held_out_answers(self) -> Rows:
        """Return the outputs for the held-out rows, `(held rows, outputs)`, and their labels."""
        outputs, labels = zip(*((self._outputs(x), y) for x, y in self.held_out()), strict=True)
        return torch.cat(outputs), torch.cat(labels)

    def held_out(self) -> Iterator[Rows]:
        """Yield the held-out rows on the network's device, in batches of inputs and labels."""
        for rows in self.held.nonzero()[:, 0].split(AT_ONCE):
            inputs, labels = (part[rows.to(part.device)] for part in self.rows.tensors)
            yield inputs.to(self.device), labels.to(self.device)

    def train_dataloader(self) -> DataLoader[Any]:
        """Even batches, reshuffled each epoch; a last batch of one would break normalisation."""
        rows = (~self.held).nonzero()[:, 0].tolist()
        size = max(2, len(rows) // -(-len(rows) // self.batch_size))
        rank, count = self.share
        size = max(size - size % count, 2 * count) if count > 1 else size
        if len(rows) < size:
            raise EarnetError(f"{len(rows)} training windows are too few. Lower trainer.devices.")
        order = SubsetRandomSampler(rows)
        batches: Any = BatchSampler(order if self.reshuffles else [*order], size, drop_last=True)
        part = partial(_part, rank, count) if count > 1 else None
        return DataLoader(self.rows, sampler=batches, batch_size=None, collate_fn=part)

    def training_step(self, batch: Rows) -> Tensor:
        """Return the scalar loss of a batch of inputs and labels, each `(batch, ...)`."""
        inputs = self.augment(batch[0]) if self.augment else batch[0]
        loss = self.loss(*self.answers((inputs, batch[1])))
        self._losses.append(loss.detach())
        return loss

    def on_fit_start(self) -> None:
        # An epoch of few steps would leave running statistics far behind the weights.
        least = min(QUICK_MOMENTUM, 2 / len(self.train_dataloader()))
        for layer in (
            module for module in self.network.modules() if isinstance(module, NORMALISERS)
        ):
            layer.momentum = layer.momentum and max(layer.momentum, least)
        # 2-D convolutions are faster with channels last, but in bfloat16 oneDNN can then hang,
        # and a network's own `view` may not bear it.
        try:
            self._lay_out(is_last=str(self.trainer.precision).startswith("32"))
            self._validate(torch.nan)
        except RuntimeError:
            self._lay_out(is_last=False)
            self._validate(torch.nan)

    def on_train_epoch_end(self) -> None:
        losses, self._losses = self._losses, []
        row = self._validate(float(torch.stack(losses).mean()))
        log = partial(self.log_dict, sync_dist=self.share[1] > 1)
        log({"validation_loss": row["validation"], "training_loss": row["training"]})
        log({"val_loss": row["validation"], "validation_score": row["score"]})

    def on_fit_end(self) -> None:
        self._lay_out(is_last=False)
        if self._best:
            self.network.load_state_dict(self._best)
        elif len(self.history) > 1:
            raise EarnetError("The network's loss is not finite. Lower model.learning_rate.")

    def configure_callbacks(self) -> Any:
        """Add early stopping only if the user has none, since Lightning would replace theirs."""
        has_one = self.trainer.early_stopping_callbacks
        return [] if has_one else EarlyStopping("validation_loss", patience=self.patience)

    def configure_optimizers(self) -> Any:
        edges = [m.edges for m in self.network.modules() if isinstance(m, LearnableFilterBank)]
        weights = [p for p in self.network.parameters() if all(p is not e for e in edges)]
        groups: Any = [{"params": weights}]
        groups += [{"params": edges, "lr": self.band_rate, "weight_decay": 0}] if edges else []
        optimizer = self.make_optimizer(
            groups, lr=self.learning_rate, weight_decay=self.weight_decay
        )
        if not isinstance(optimizer, torch.optim.Optimizer):
            raise EarnetError("model.optimizer._target_ must be one such as torch.optim.SGD.")
        if self.make_scheduler is None:
            return optimizer
        epochs = max(1, self.trainer.max_epochs or self.epochs)
        steps = max(1, int(self.trainer.estimated_stepping_batches))
        scheduler = self.make_scheduler(optimizer, T_max=epochs, total_steps=steps)
        if not isinstance(scheduler, lr_scheduler.LRScheduler | lr_scheduler.ReduceLROnPlateau):
            raise EarnetError("model.scheduler._target_ must be one of torch.optim.lr_scheduler.")
        interval = "step" if isinstance(scheduler, EACH_STEP) else "epoch"
        settings = {"scheduler": scheduler, "interval": interval, "monitor": "validation_loss"}
        return {"optimizer": optimizer, "lr_scheduler": settings}

    def on_train_epoch_start(self) -> None:
        self._rate = float(self.trainer.optimizers[0].param_groups[0]["lr"])

    def _outputs(self, inputs: Tensor) -> Tensor:
        """Give `(batch, outputs)`, even from a network that squeezes an axis of length 1."""
        outputs = self.network(inputs)
        return outputs if outputs.ndim > 1 else outputs.reshape(len(inputs), -1)

    def _lay_out(self, is_last: bool) -> None:
        order = torch.channels_last if is_last else torch.contiguous_format
        for layer in (module for module in self.network.modules() if isinstance(module, nn.Conv2d)):
            for weight in (parameter for parameter in layer.parameters() if parameter.ndim == 4):
                weight.data = weight.data.to(memory_format=order)

    @torch.no_grad()
    def _validate(self, training_loss: float) -> dict[str, float]:
        self.network.eval()
        outputs, labels = self.held_out_answers()
        self.network.train()
        loss = float(self.loss(outputs, labels := labels.to(outputs.device)))
        if not self.history and math.isnan(loss):
            raise EarnetError("The network gives NaN before training. Check its arguments.")
        row = {"epoch": len(self.history), "training": training_loss, "validation": loss}
        row |= {"score": _score(outputs, labels), "learning_rate": self._rate}
        self.history.append(row)
        for watcher in self.watchers:
            watcher(row)
        if row["epoch"] > 0 and loss < self._least:
            self._least = loss
            self._best = copy.deepcopy(self.network.state_dict())
        return row


def _part(rank: int, count: int, batch: Rows) -> list[Tensor]:
    """Give one process's share of a batch. All the shares together are what one process sees."""
    return [rows[rank::count] for rows in batch]


def _score(outputs: Tensor, labels: Tensor) -> float:
    """Score `(rows, outputs)` by balanced accuracy for classes, and else by mean correlation."""
    if labels.is_floating_point():
        return float(correlation(outputs.flatten(1), labels.reshape(len(labels), -1), 0).mean())
    right = outputs.argmax(1) == labels
    classes = labels[labels >= 0].unique()
    return float(torch.stack([right[labels == label].double().mean() for label in classes]).mean())
