"""The typical window of a person or session, and other windows as they differ from it."""

from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor

from earnet.models.spatial.tangent import (
    mean_and_vectors,
    running_means,
    shrunk,
    tangent_vectors,
    vectors_about_each,
    with_stand_ins,
)
from earnet.support.tensors import Fitted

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
        self.bands = bands
        self.shrinkage = shrinkage
        self.declare("reference", "course", "power")

    def fit(self, spectra: Tensor) -> Self:
        """Find the centre of spectra, `(windows, bands, channels, channels + 2)`."""
        self.fit_views(spectra)
        return self

    def fit_views(self, spectra: Tensor) -> dict[str, Tensor]:
        """Fit on `(windows, bands, channels, channels + 2)`, and give those windows' views.

        Each view is `(windows, features)`.
        """
        self.course = spectra[..., -2:].double().nanmean(0)
        self.power = self._log_powers(spectra).nanmean(0)
        plain = shrunk(spectra[..., :-2].mean(0, dtype=torch.float64), self.shrinkage)
        self.reference, vectors = mean_and_vectors(self._covariances(spectra, plain), PRECISION)
        if self._dead(spectra).any():  # their stand-ins depend on the reference
            return self(spectra)
        return self._views(spectra, vectors, self.course, self.power)

    def running(
        self, spectra: Tensor, state: dict[str, Tensor], head_start: int, most: int
    ) -> dict[str, Tensor]:
        """Move the centre towards each window in turn, and view the window from there.

        Each view is `(windows, features)`.

        Args:
            spectra: `(windows, bands, channels, channels + 2)`.
            state: carries the centre to the next call. With zeros, it starts from this one.
            head_start: the number of windows that this centre counts as.
            most: the number of windows that it remembers.
        """
        # A dead channel's stand-in needs the centre so far, so such windows go one by one.
        if len(spectra) > 1 and self._dead(spectra).any():
            parts = [self.running(window, state, head_start, most) for window in spectra.split(1)]
            return {name: torch.cat([part[name] for part in parts]) for name in VIEWS}
        count = state.get("count", self.power.new_zeros(1))
        counts = count + torch.arange(1, len(spectra) + 1, device=count.device)
        shares = 1 / (head_start + counts).clamp(max=most)
        start = torch.where(count > 0, state.get("reference", self.reference), self.reference)
        covariances = self._covariances(spectra, start)
        references = running_means(covariances, start, shares)
        if len(spectra) == 1:
            covariances = self._covariances(spectra, references[0])
        course = _running(spectra[..., -2:] - self.course, state.get("course", 0), shares)
        power = _running(self._log_powers(spectra) - self.power, state.get("power", 0), shares)
        state.update(
            count=counts[-1:], reference=references[-1], course=course[-1], power=power[-1]
        )
        vectors = vectors_about_each(covariances, references)
        return self._views(spectra, vectors, self.course + course, self.power + power)

    def forward(self, spectra: Tensor) -> dict[str, Tensor]:
        """Map `(windows, bands, channels, channels + 2)` to views, each `(windows, features)`."""
        self.require_fit(self.reference)
        vectors = tangent_vectors(self._covariances(spectra, self.reference), self.reference)
        return self._views(spectra, vectors, self.course, self.power)

    def _views(
        self, spectra: Tensor, vectors: Tensor, course: Tensor, power: Tensor
    ) -> dict[str, Tensor]:
        views = vectors, spectra[..., -2:] - course, self._log_powers(spectra) - power
        return {name: x.flatten(1).nan_to_num() for name, x in zip(VIEWS, views, strict=True)}

    def _dead(self, spectra: Tensor) -> Tensor:
        """Mark the channels that are dead in a window or in the centre, `(windows, channels)`."""
        return (spectra[..., -2] + self.course[..., 0]).isnan().any(1)

    def _covariances(self, spectra: Tensor, reference: Tensor) -> Tensor:
        """Give shrunk covariances `(windows, bands, channels, channels)`, with stand-ins."""
        dead = self._dead(spectra)
        alive = ~dead[:, None, None] & ~dead[:, None, :, None]
        return with_stand_ins(shrunk(spectra[..., :-2] * alive, self.shrinkage), dead, reference)

    def _log_powers(self, spectra: Tensor) -> Tensor:
        """Give log powers, `(windows, classic bands, channels)`; NaN where there is no power."""
        variances = spectra[..., :-2].diagonal(dim1=-2, dim2=-1).double()
        classic = [sum(low >= edge for edge in CLASSIC_EDGES) for low, _ in self.bands]
        members = [[float(number == k) for number in classic] for k in sorted(set(classic))]
        power = variances.new_tensor(members) @ variances
        return torch.where(power > 0, power.log(), torch.nan)


def _running(values: Tensor, mean: Tensor | float, shares: Tensor) -> Tensor:
    """Move a mean towards each row of `(windows, ...)` by its share, and give every mean."""
    means = []
    for value, share in zip(values, shares, strict=True):
        means.append(latest := mean + share * (value - mean).nan_to_num())
        mean = latest
    return torch.stack(means)
