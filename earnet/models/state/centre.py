"""The typical window of a person or session, and other windows as they differ from it."""

from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor

from earnet.models.spatial.tangent import (
    riemannian_mean,
    shrunk,
    tangent_vectors,
    towards,
    with_stand_ins,
)
from earnet.tensors import Fitted

CLASSIC_EDGES = (4, 8, 13, 26)  # Hz; they part delta, theta, alpha, beta and gamma
VIEWS = ("tangent", "course", "power")  # the blend leans to the first
PRECISION = 1e-4  # of the mean, in units of distance; windows lie about 1 from it


class Centre(Fitted):
    """Maps what `BandSpectra` gives to the `VIEWS`, each `(windows, features)` and 0 at the centre.

    A channel that is dead in a window, or was in all of the centre's, adds nothing of its own.
    """

    reference: Tensor  # (bands, channels, channels)
    course: Tensor  # (bands, channels, 2); NaN for a channel that was never alive
    power: Tensor  # (classic bands, channels)

    def __init__(self, bands: Sequence[Sequence[float]], shrinkage: float) -> None:
        super().__init__()
        self.bands, self.shrinkage = bands, shrinkage
        self.declare("reference", "course", "power")

    def fit(self, spectra: Tensor) -> Self:
        self.course = spectra[..., -2:].double().nanmean(0)
        self.power = self._log_powers(spectra).nanmean(0)
        plain = shrunk(spectra[..., :-2].double().mean(0), self.shrinkage)
        self.reference = riemannian_mean(self._covariances(spectra, plain), PRECISION)
        return self

    def moved(self, spectra: Tensor, share: float) -> "Centre":
        """A new centre, that share of the way to one window."""
        new = Centre(self.bands, self.shrinkage)
        own = self._covariances(spectra[None], self.reference)[0]
        new.reference = towards(self.reference, own, share)
        new.course = self.course + share * (spectra[..., -2:] - self.course).nan_to_num()
        new.power = self.power + share * (self._log_powers(spectra) - self.power).nan_to_num()
        return new

    def forward(self, spectra: Tensor) -> dict[str, Tensor]:
        self.require_fit(self.reference)
        views = (
            tangent_vectors(self._covariances(spectra, self.reference), self.reference),
            spectra[..., -2:] - self.course,
            self._log_powers(spectra) - self.power,
        )
        return {name: x.flatten(1).nan_to_num() for name, x in zip(VIEWS, views, strict=True)}

    def _covariances(self, spectra: Tensor, reference: Tensor) -> Tensor:
        dead = (spectra[..., -2] + self.course[..., 0]).isnan().any(1)
        alive = ~dead[:, None, None] & ~dead[:, None, :, None]
        return with_stand_ins(shrunk(spectra[..., :-2] * alive, self.shrinkage), dead, reference)

    def _log_powers(self, spectra: Tensor) -> Tensor:
        variances = spectra[..., :-2].diagonal(dim1=-2, dim2=-1).double()
        classic = [sum(low >= edge for edge in CLASSIC_EDGES) for low, _ in self.bands]
        members = [[float(number == k) for number in classic] for k in sorted(set(classic))]
        power = variances.new_tensor(members) @ variances
        return torch.where(power > 0, power.log(), torch.nan)
