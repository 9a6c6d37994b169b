"""The second stage of a regression on the scalp's response."""

from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor

from earnet.accelerated.algebra import matmul
from earnet.models.regression.gaussian_kernel import kernel, random_centres, squared_distances
from earnet.models.regression.kernel_ridge import KernelRidge
from earnet.models.ssvep.cca import CCA
from earnet.models.ssvep.standard_scores import decoding_loss, strengths
from earnet.models.ssvep.validation import Features, Trials, fit_folds, held_out_estimates

N_CENTRES = 128


class Corrector(KernelRidge):
    """Estimate a first stage's error by Gaussian kernels on random centres.

    The centres have the covariance of the training rows, but none of them is anybody's signal.
    """

    def __init__(self) -> None:
        super().__init__(width=1.0)

    def fit_errors(
        self,
        trials: Trials,
        rows: Features,
        first_stage: Tensor,
        widths: Sequence[float],
        ridges: Sequence[float],
        cca: CCA,
    ) -> Tensor:
        """Keep the width and ridge whose corrected estimate decodes validation trials best.

        Args:
            trials: the training trials.
            rows: gives the kernel's inputs.
            first_stage: its estimates of the targets, `(trials, components, times)`.
            widths: of the kernel, which are multiplied by its number of inputs.
            ridges: as shares of the kernel values' mean variance.
            cca: scores an estimate.

        Returns:
            The corrected estimate's held-out `strengths`, `(ranks, trials, frequencies)`.
        """
        errors = trials._replace(targets=first_stage - trials.targets)
        centres = _random_centres(trials, rows)
        widths = [width * centres.shape[1] for width in widths]
        duals, scores = [], []
        for width in widths:
            features = partial(_kernel_values, rows, centres, width)
            weights = fit_folds(errors, features, ridges)
            corrected = [
                strengths(cca, first_stage[part, None] - error)
                for part, error in held_out_estimates(trials, features, weights)
            ]
            duals.append(weights[-1])
            scores.append(torch.cat(corrected, -2))
        cells = torch.cat(scores)
        best = int(decoding_loss(cells, trials.labels).amin(1).argmin())
        width, ridge = widths[best // len(ridges)], ridges[best % len(ridges)]
        self.hold(centres, torch.cat(duals)[best].clone(), width, ridge)
        return cells[best]


def _kernel_values(rows: Features, centres: Tensor, width: float, ear: Tensor, step: int) -> Tensor:
    """Map `(trials, channels, lead + times)` to kernel values, `(trials, rows, centres)`."""
    x = rows(ear, step)
    distances = squared_distances(x.flatten(0, 1), centres, x.dtype)
    return kernel(distances, width, out=distances).unflatten(0, x.shape[:2])


def _random_centres(trials: Trials, rows: Features) -> Tensor:
    """Draw `(centres, features)` from a Gaussian with the rows' covariance."""

    def covariance_of(part: slice) -> Tensor:
        x = rows(trials.ear[part], trials.step) * trials.weights[part, None, None]
        x = x.flatten(0, 1).double()
        return matmul(x.T, x) / len(x)

    covariance = sum(covariance_of(part) for _, part in trials.parts) / len(trials.parts)
    assert isinstance(covariance, Tensor)
    return random_centres(covariance, N_CENTRES, 0).to(trials.ear.dtype)
