"""Any module from `(batch, channels, times)` to logits, as a classifier that Lightning trains."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from itertools import cycle
from typing import Any

import torch
from torch import Tensor, nn

from earnet.errors import EarnetError, call, one_of, whole_number
from earnet.models.classical.wrapper import can_fit
from earnet.models.networks.filter_bank import FilterBankNet, FilterBankReservoir
from earnet.models.networks.learner import Learner
from earnet.models.spatial.fbcsp import Fbcsp
from earnet.outside import imported, is_users_fault
from earnet.tasks.tuning import class_weights
from earnet.tensors import Fitted, inner_folds, seeded

Factory = Callable[..., nn.Module]

NETWORKS: dict[str, Factory] = {"fbnet": FilterBankNet, "reservoir": FilterBankReservoir}
_TRUSTED: ContextVar[Factory | None] = ContextVar("trusted_network", default=None)


class UntrustedNetworkError(EarnetError):
    """A checkpoint names a module that its user has not named too."""


@contextmanager
def trusting(network: Factory | str | None) -> Iterator[None]:
    """Lets decoders build the user's own module. A name in a checkpoint is never imported."""
    if isinstance(network, str):
        network = NETWORKS.get(network) or imported(network, "network")
    token = _TRUSTED.set(network)
    try:
        yield
    finally:
        _TRUSTED.reset(token)


class NetworkClassifier(Fitted):
    """The mean class probabilities of `members` networks, each validated on other groups.

    Inputs are divided by one typical training amplitude. Each class weighs the same in the loss.

    Args:
        known: facts such as `n_chans` and `sfreq`, each passed if the module takes it.
        arguments: the module's further arguments.
        start: `fbcsp` or `random`; only `fbnet` can start from FBCSP.
        training: the settings of `Learner`.
    """

    amplitude: Tensor

    def __init__(
        self,
        known: Mapping[str, Any],
        seed: int,
        network: str,
        arguments: Mapping[str, Any],
        start: str,
        members: int,
        **training: Any,
    ) -> None:
        super().__init__()
        factory = NETWORKS.get(network) or _TRUSTED.get()
        if factory is None:
            raise UntrustedNetworkError(
                f"This decoder was trained with the module {network!r}, and earnet imports nothing "
                "that a checkpoint names. If you trust it, pass its path or class as network."
            )
        self.n_outputs, self.training_settings = known["n_outputs"], training
        self.start = one_of("model.start", start, ["fbcsp", "random"])
        taken = {k: v for k, v in known.items() if k in inspect.signature(factory).parameters}
        with seeded(seed), _blaming(network):
            self.networks = nn.ModuleList(
                call(factory, **(taken | dict(arguments or {})))
                for _ in range(whole_number("model.members", members, minimum=1))
            )
        self.name, self.factory = network, factory
        self.declare("amplitude")
        self.histories: list[list[dict[str, float]]] = []

    def learners(
        self, signal: Tensor, covariances: Tensor, labels: Tensor, groups: Tensor, fbcsp: Fbcsp
    ) -> Iterator[Learner]:
        """Each start is fitted without its validation groups, or they would favour it."""
        folds = [held for held in inner_folds(groups) if can_fit(labels[~held])]
        if not folds:
            raise EarnetError("A network needs more trials to train and validate on. Add data.")
        self.to(signal.device).eval()
        amplitudes = signal.std(-1)
        self.amplitude = amplitudes[amplitudes > 0].quantile(0.5)
        signal, self.histories = signal / self.amplitude, []
        with torch.no_grad(), _blaming(self.name):
            shape = tuple(self.networks[0](signal[:2]).shape)
        if shape != (2, self.n_outputs):
            raise EarnetError(
                f"{self.name} gives {shape} for 2 windows. Make it give (2, {self.n_outputs})."
            )
        weights = class_weights(labels).to(signal.dtype)
        weights = nn.functional.pad(weights, (0, self.n_outputs - len(weights)), value=1)
        loss = partial(nn.functional.cross_entropy, weight=weights)
        for network, held in zip(self.networks, cycle(folds)):
            if self.start == "fbcsp" and isinstance(network, FilterBankNet):
                fbcsp.fit(covariances[~held], labels[~held], groups[~held])
                network.start_from(fbcsp, signal[~held], labels[~held])
            learner = Learner(network, signal, labels, held, **self.training_settings, loss=loss)
            self.histories.append(learner.history)
            yield learner

    def forward(self, signal: Tensor) -> Tensor:
        self.require_fit(self.amplitude)
        scaled = signal / self.amplitude
        return torch.stack([network(scaled).softmax(1) for network in self.networks]).mean(0)


@contextmanager
def _blaming(network: str) -> Iterator[None]:
    try:
        yield
    except EarnetError:
        raise
    except Exception as error:  # other people's modules fail with every type of exception
        if is_users_fault(error, installed_too=False):
            raise
        cause = " ".join(str(error).split()).rstrip(".")
        raise EarnetError(f"{network} fails: {cause}. Check model.arguments.") from error
