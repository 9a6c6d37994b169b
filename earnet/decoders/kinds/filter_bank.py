"""Brain state from the variance in narrow bands: FBCSP, or a plain rival."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from earnet.data.windows import Batch
from earnet.decoders.contract import State
from earnet.decoders.decoder import Decoder
from earnet.features.covariance import band_covariances
from earnet.features.scaling import RangeScaler
from earnet.models.classical.wrapper import Classical
from earnet.models.spatial.fbcsp import Fbcsp
from earnet.signal.bank import Bandpass, FilterBank
from earnet.support.errors import call, one_of

RAW_RECIPES = {"raw_forest": "forest", "raw_knn": "knn", "raw_svm": "gaussian_svm"}
METHODS = ("fbcsp", "lda", *RAW_RECIPES)
ON_COVARIANCES = ("fbcsp", "lda")  # the others read the samples


class FilterBankDecoder(Decoder, kind="filter_bank"):
    """`method` decides. `rivals` are fitted beside it, for variants of another `method`.

    They must all read covariances, or all the samples. `bank` and `fbcsp` are the arguments of
    `FilterBank` and `Fbcsp`.
    """

    needs_context = False

    def __init__(
        self,
        spec: dict[str, Any],
        method: str,
        bank: dict[str, Any],
        fbcsp: dict[str, Any],
        seed: int,
        rivals: Sequence[str] = (),
    ) -> None:
        super().__init__(spec, method=method, bank=bank, fbcsp=fbcsp, seed=seed)
        self.settings["rivals"] = [*rivals]
        self.method = one_of("model.method", method, METHODS)
        self.seed = seed
        self.wide = Bandpass(self.spec.band, self.sfreq)
        self.bank = call(FilterBank, sfreq=self.sfreq, **bank)
        self.stride = max(1, int(self.sfreq / (2.5 * self.spec.band[1])))  # loses nothing in band
        names = dict.fromkeys([method, *rivals])
        self.classifiers: Any = nn.ModuleDict({name: self._classifier(name) for name in names})
        self.scalers: Any = nn.ModuleDict({name: RangeScaler() for name in names if name == "lda"})

    @property
    def holds_signal(self) -> bool:
        """Neighbours and support vectors are training windows."""
        return any(name in self.classifiers for name in ("raw_knn", "raw_svm"))

    def feature_key(self) -> Hashable | None:
        key = repr(self.settings["bank"]), self.sfreq, *self.spec.band, self.spec.n_lead
        return key if self.method in ON_COVARIANCES else None

    def encode(self, windows: Tensor) -> Tensor:
        """Give covariances `(batch, bands, channels, channels)`, or else the `samples`.

        The windows are `(batch, channels, lead + times)`, in microvolts.
        """
        if self.method not in ON_COVARIANCES:
            return self.samples(windows)
        wide = self.wide(windows[:, : len(self.channels)])
        return band_covariances(self.bank, wide, self.spec.n_lead)

    def samples(self, windows: Tensor) -> Tensor:
        """Band-pass microvolts `(batch, channels, lead + times)`, and drop the lead.

        That leaves `(batch, channels, times)`.
        """
        return self.wide(windows[:, : len(self.channels)])[..., self.spec.n_lead :]

    def fit(self, batches: Iterable[Batch]) -> None:
        features, labels, _, groups, _ = Batch.joined(batches).labelled()
        for name, classifier in self.classifiers.items():
            x = self._rows(features, name)
            x = self.scalers[name].fit(x)(x) if name in self.scalers else x
            classifier.fit(x, labels, groups)

    def step(self, features: Tensor, state: State) -> Tensor:
        """Map `encode`'s covariances or samples `(batch, ...)` to scores `(batch, classes)`."""
        x = self._rows(features, name := self.method)
        return self.classifiers[name](self.scalers[name](x) if name in self.scalers else x)

    def _rows(self, x: Tensor, name: str) -> Tensor:
        """Give `(batch, features)` for a classifier; for `fbcsp`, the covariances as they are."""
        if name == "lda":
            power = x.diagonal(dim1=-2, dim2=-1).flatten(1)
            return torch.where(power > 0, power.log(), torch.nan)
        return x[..., :: self.stride].flatten(1) if name in RAW_RECIPES else x

    def _classifier(self, name: str) -> nn.Module:
        n_classes = len(self.classes)
        if name == "fbcsp":
            return Fbcsp(n_classes, **self.settings["fbcsp"])
        grid = {"C": [1.0]} if name == "raw_svm" else None
        return Classical(RAW_RECIPES.get(name, name), n_classes, self.seed, grid)
