"""Gradient training of any network by Lightning, stopped early on held-out training groups."""

import copy
import math
from collections.abc import Callable
from typing import Any

import torch
from lightning import LightningModule
from lightning.pytorch.callbacks import EarlyStopping
from torch import Tensor, nn
from torch.utils.data import BatchSampler, DataLoader, SubsetRandomSampler, TensorDataset

from earnet.errors import EarnetError, positive, whole_number
from earnet.signal.learnable import LearnableFilterBank

Rows = tuple[Tensor, Tensor]  # inputs and labels


class Learner(LightningModule):
    """Leaves `network` with the weights of its best validation loss, the initial ones included.

    Args:
        held: a mask of the rows to validate on.
        band_rate: the learning rate of band edges, which is about their greatest step in Hz.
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
    ) -> None:
        super().__init__()
        self.network, self.rows, self.held = network, TensorDataset(inputs, labels), held
        self.epochs = whole_number("model.epochs", epochs, minimum=0)
        self.patience = whole_number("model.patience", patience, minimum=1)
        self.batch_size = whole_number("model.batch_size", batch_size, minimum=2)
        self.learning_rate = positive("model.learning_rate", learning_rate)
        self.band_rate = positive("model.band_rate", band_rate, or_zero=True)
        self.weight_decay = positive("model.weight_decay", weight_decay, or_zero=True)
        self.loss = loss
        self.history: list[dict[str, float]] = []  # epoch 0 is the start
        self._losses: list[Tensor] = []
        self._least, self._best = torch.inf, network.state_dict()

    def train_dataloader(self) -> DataLoader[Any]:
        """Even batches, reshuffled each epoch; a last batch of one would break normalisation."""
        rows = (~self.held).nonzero()[:, 0].tolist()
        size = max(2, len(rows) // -(-len(rows) // self.batch_size))
        batches: Any = BatchSampler(SubsetRandomSampler(rows), size, drop_last=True)
        return DataLoader(self.rows, sampler=batches, batch_size=None)

    def training_step(self, batch: Rows) -> Tensor:
        loss = self.loss(self.network(batch[0]), batch[1])
        self._losses.append(loss.detach())
        return loss

    def on_fit_start(self) -> None:
        self._validate(torch.nan)

    def on_train_epoch_end(self) -> None:
        losses, self._losses = self._losses, []
        self.log("validation_loss", self._validate(float(torch.stack(losses).mean())))

    def on_fit_end(self) -> None:
        self.network.load_state_dict(self._best)

    def configure_callbacks(self) -> EarlyStopping:
        return EarlyStopping("validation_loss", patience=self.patience)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        edges = [m.edges for m in self.network.modules() if isinstance(m, LearnableFilterBank)]
        weights = [p for p in self.network.parameters() if all(p is not e for e in edges)]
        groups: Any = [
            {"params": weights},
            {"params": edges, "lr": self.band_rate, "weight_decay": 0},
        ]
        return torch.optim.AdamW(groups, self.learning_rate, weight_decay=self.weight_decay)

    @torch.no_grad()
    def _validate(self, training_loss: float) -> float:
        inputs, labels = self.rows[self.held]
        self.network.eval()
        outputs = torch.cat([self.network(x.to(self.device)) for x in inputs.split(64)])
        self.network.train()
        loss = float(self.loss(outputs, labels.to(self.device)))
        if not self.history and math.isnan(loss):
            raise EarnetError("The network gives NaN before training. Check its arguments.")
        epoch = len(self.history)
        self.history.append({"epoch": epoch, "training": training_loss, "validation": loss})
        if loss < self._least:
            self._least, self._best = loss, copy.deepcopy(self.network.state_dict())
        return loss
