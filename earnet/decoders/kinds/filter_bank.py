"""Brain state from the variance in narrow bands: FBCSP, a trained network, or a plain rival."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from earnet.data.windows import Batch
from earnet.decoders.contract import ON_SCALP
from earnet.decoders.decoder import Decoder
from earnet.errors import EarnetError, call, one_of
from earnet.features.cache import FeatureCache
from earnet.features.covariance import band_covariances
from earnet.features.scaling import RangeScaler
from earnet.models.classical.wrapper import Classical
from earnet.models.networks.classifier import NetworkClassifier
from earnet.models.networks.learner import Learner
from earnet.models.spatial.fbcsp import Fbcsp
from earnet.signal.bank import Bandpass, FilterBank

RAW_RECIPES = {"raw_forest": "forest", "raw_knn": "knn", "raw_svm": "gaussian_svm"}
METHODS = ("fbcsp", "fbnet", "lda", *RAW_RECIPES)


class Views(NamedTuple):
    """What the methods see of some windows."""

    signal: Tensor  # (batch, channels, times), band-passed and without the lead
    covariances: Tensor  # (batch, bands, channels, channels)


class FilterBankDecoder(Decoder, kind="filter_bank"):
    """`method` decides, from the ear channels. `rivals` are fitted beside it for comparison.

    `bank`, `fbcsp` and `network` are the arguments of `FilterBank`, `Fbcsp` and, if there is one,
    `NetworkClassifier`.
    """

    def __init__(
        self,
        spec: dict[str, Any],
        method: str,
        bank: dict[str, Any],
        fbcsp: dict[str, Any],
        network: dict[str, Any],
        seed: int,
        rivals: Sequence[str] = (),
    ) -> None:
        super().__init__(
            spec,
            method=method,
            bank=bank,
            fbcsp=fbcsp,
            network=network,
            seed=seed,
            rivals=[*rivals],
        )
        self.method, self.seed = one_of("model.method", method, METHODS), seed
        self.wide = Bandpass(self.spec.band, self.sfreq)
        self.bank = call(FilterBank, sfreq=self.sfreq, **bank)
        self.stride = max(1, int(self.sfreq / (2.5 * self.spec.band[1])))  # loses nothing in band
        self.cache = FeatureCache()  # an experiment swaps in one that its folds share
        self.classifiers: Any = nn.ModuleDict(
            {name: self._classifier(name) for name in dict.fromkeys([method, *rivals])}
        )
        self.scalers: Any = nn.ModuleDict(
            {name: RangeScaler() for name in self.classifiers if name.startswith("lda")}
        )
        self.has_learners = any(name.startswith("fbnet") for name in self.classifiers)
        self._learners: list[Learner] = []

    def views(self, windows: Tensor, cached: bool = False) -> Views:
        wide = self.wide(windows)
        covariances = self.cache.get(self._covariances, wide) if cached else self._covariances(wide)
        return Views(wide[..., self.spec.n_lead :], covariances)

    def forward(self, windows: Tensor) -> Tensor:
        return self.scores(self.views(windows), self.method)

    def scores(self, views: Views, name: str) -> Tensor:
        x = self._inputs(self.own(views, name), name)
        return self.classifiers[name](self.scalers[name](x) if name in self.scalers else x)

    def gather(self, batch: Batch) -> tuple[Tensor, ...]:
        return *self.views(batch.signal, cached=True), batch.label, batch.group

    def solve(self, gathered: list[tuple[Tensor, ...]]) -> None:
        signal, covariances, all_labels, all_groups = map(torch.cat, zip(*gathered, strict=True))
        for name, classifier in self.classifiers.items():
            own = self.own(Views(signal, covariances), name)
            known = (all_labels >= 0) & own.covariances.flatten(1).any(1)
            own = Views(*(view[known] for view in own))
            x, labels, groups = self._inputs(own, name), all_labels[known], all_groups[known]
            if isinstance(classifier, NetworkClassifier):
                self._learners += classifier.learners(*own, labels, groups, self.new_fbcsp())
            elif name in self.scalers:
                classifier.fit(self.scalers[name].fit(x)(x), labels, groups)
            else:
                classifier.fit(x, labels, groups)

    def learners(self) -> Iterator[Learner]:
        while self._learners:
            yield self._learners.pop(0)

    def new_fbcsp(self, **pinned: int) -> Fbcsp:
        return Fbcsp(len(self.classes), **self.settings["fbcsp"] | pinned)

    def own(self, views: Views, name: str) -> Views:
        n_ear = len(self.channels)
        picks = slice(n_ear, None) if name.endswith(ON_SCALP) else slice(n_ear)
        return Views(views.signal[:, picks], views.covariances[..., picks, picks])

    def _covariances(self, wide: Tensor) -> Tensor:
        return band_covariances(self.bank, wide, self.spec.n_lead)

    def _inputs(self, own: Views, name: str) -> Tensor:
        if name.startswith("fbcsp"):
            return own.covariances
        if name.startswith("fbnet"):
            return own.signal
        if name.startswith("lda"):
            power = own.covariances.diagonal(dim1=-2, dim2=-1).flatten(1)
            return torch.where(power > 0, power.log(), torch.nan)
        return own.signal[..., :: self.stride].flatten(1)

    def _classifier(self, name: str) -> nn.Module:
        method, n_classes = name.removesuffix(ON_SCALP), len(self.classes)
        if method == "fbcsp":
            return self.new_fbcsp()
        if method != "fbnet":
            grid = {"C": [1.0]} if method == "raw_svm" else None
            return Classical(RAW_RECIPES.get(method, method), n_classes, self.seed, grid)
        if not self.settings["network"]:
            raise EarnetError("fbnet needs its training settings. Use +experiment=attention_fbnet.")
        known = {
            "n_chans": len(self.spec.scalp if name.endswith(ON_SCALP) else self.channels),
            "n_outputs": n_classes,
            "n_times": round(self.spec.duration * self.sfreq),
            "sfreq": self.sfreq,
            "bands": self.bank.bands,
            "limits": self.spec.band,
        }
        return NetworkClassifier(known, self.seed, **self.settings["network"])
