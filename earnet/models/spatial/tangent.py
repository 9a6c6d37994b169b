"""The geometry of covariances `(windows, bands, channels, channels)` (Barachant et al. 2012)."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from earnet.accelerated import fused
from earnet.accelerated.algebra import eigh
from earnet.accelerated.portable.matrices import logarithm
from earnet.accelerated.threads import side_by_side
from earnet.accelerated.tracing import is_traced, only_if

FUSED_CHANNELS = 64  # beyond it, LAPACK is as fast
EIGEN_VALUES = 2**18  # in a part of the matrices, since LAPACK gives each matrix only one core
TOLERANCE, MOST_STEPS = 1e-8, 50


def shrunk(covariances: Tensor, share: float) -> Tensor:
    """Shrink covariances `(..., channels, channels)` towards their mean variance.

    A matrix of deficient rank, or with a flat channel, then has a logarithm.
    """
    regularised = (1 - share) * covariances.double()
    variances = covariances.diagonal(dim1=-2, dim2=-1).double()
    regularised.diagonal(dim1=-2, dim2=-1).add_(share * variances.mean(-1, keepdim=True) + 1e-20)
    return regularised


def tangent_vectors(covariances: Tensor, reference: Tensor) -> Tensor:
    """Map `(windows, bands, channels, channels)` to the tangent space at `reference`.

    The reference is `(bands, channels, channels)`, and the vectors are
    `(windows, bands, channels (channels + 1) / 2)`. A vector's length is its distance from the
    reference.
    """
    return _vectors(_logarithms(covariances, of_eigenvalues(reference, torch.rsqrt)))


def mean_and_vectors(covariances: Tensor, tolerance: float = TOLERANCE) -> tuple[Tensor, Tensor]:
    """Return each band's Riemannian mean, and the windows' `tangent_vectors` about it.

    The covariances are `(windows, bands, channels, channels)`, and the means
    `(bands, channels, channels)`. The mean is the matrix at which those vectors average zero.
    Gradient descent finds it, with Barzilai and Borwein's step lengths, which follow the curvature.
    """
    root = of_eigenvalues(covariances.mean(0), torch.sqrt)
    rate = torch.ones_like(root[:, :1, :1])
    previous = None
    for _ in range(MOST_STEPS):
        # Whitened by the carried root, successive gradients lie in one frame.
        mean = root @ root.mT
        whitener = of_eigenvalues(mean, torch.rsqrt)
        turn = whitener @ root
        logarithms = _logarithms(covariances, whitener)
        gradient = turn.mT @ logarithms.mean(0) @ turn
        if not gradient.norm(dim=(1, 2)).max() > tolerance:
            break
        if previous is not None:
            fall = (previous * (previous - gradient)).sum((1, 2), keepdim=True)
            rate = rate * previous.square().sum((1, 2), keepdim=True) / fall
            rate = rate.nan_to_num(1).clamp(0.1, 1)
        root = root @ of_eigenvalues(rate * gradient / 2, torch.exp)
        previous = gradient
    return mean, _vectors(logarithms)


def running_means(covariances: Tensor, start: Tensor, shares: Tensor) -> Tensor:
    """Give the mean after each window: its share of the way along the geodesic to that window.

    Args:
        covariances: `(windows, bands, channels, channels)`, as is the result.
        start: `(bands, channels, channels)`.
        shares: `(windows,)`.
    """
    values, axes = torch.linalg.eigh(start)
    whitener = values[..., None].rsqrt() * axes.mT
    roots = [axes * values[..., None, :].sqrt()]
    for covariance, share in zip(covariances, shares, strict=True):
        values, axes = torch.linalg.eigh(whitener @ covariance @ whitener.mT)
        stretches = values ** (share / 2)
        whitener = axes.mT / stretches[..., None] @ whitener
        roots.append(roots[-1] @ (axes * stretches[..., None, :]))
    return (stacked := torch.stack(roots[1:])) @ stacked.mT


def vectors_about_each(covariances: Tensor, references: Tensor) -> Tensor:
    """Give `tangent_vectors`, with a reference of its own for each window.

    Both arguments are `(windows, bands, channels, channels)`.
    """
    whiteners = of_eigenvalues(references, torch.rsqrt)
    n_chans = covariances.shape[-1]
    white = (whiteners @ covariances @ whiteners).view(-1, 1, n_chans, n_chans)
    identity = torch.eye(n_chans, dtype=white.dtype, device=white.device)
    return _vectors(_logarithms(white, identity[None]).view_as(covariances))


def with_stand_ins(covariances: Tensor, dead: Tensor, reference: Tensor) -> Tensor:
    """Fill in each `dead` channel as `reference` expects it, given the other channels.

    The covariances are `(windows, bands, channels, channels)` before and after. The mask `dead` is
    `(windows, channels)`, and the reference `(bands, channels, channels)`.
    """
    if is_traced(dead):
        return only_if(dead.any(), lambda: _filled(covariances, dead, reference), covariances)
    if dead.is_meta or not (rows := dead.any(1)).any():
        return covariances
    return covariances.index_put((rows,), _filled(covariances[rows], dead[rows], reference))


def _filled(covariances: Tensor, dead: Tensor, reference: Tensor) -> Tensor:
    lost, kept = (torch.diag_embed(mask.double())[:, None] for mask in (dead, ~dead))
    precision = reference.inverse()
    residual = lost @ (lost @ precision @ lost + kept).inverse()
    regression = kept - residual @ precision @ kept
    return regression @ covariances @ regression.mT + residual


def _vectors(logarithms: Tensor) -> Tensor:
    """Flatten the upper triangle of `(..., channels, channels)`, and keep the matrix's norm."""
    n_chans = logarithms.shape[-1]
    rows, columns = torch.triu_indices(n_chans, n_chans, device=logarithms.device)
    weights = (1 + (rows != columns).double()).sqrt()
    return logarithms.flatten(-2).index_select(-1, rows * n_chans + columns) * weights


def _logarithms(covariances: Tensor, whitener: Tensor) -> Tensor:
    """Return `log(whitener @ covariances @ whitener)`. Every matrix logarithm is taken here.

    A tracer gets the portable form, and the CPU the fused loop. Eigenvalues serve elsewhere, and
    for the matrices on which that loop gives up.
    """
    if is_traced(covariances):
        return logarithm(whitener @ covariances @ whitener)
    fits = covariances.shape[-1] <= FUSED_CHANNELS and covariances.dtype == torch.float64
    if not (loop := fits and fused.loop("matrix_logarithm", covariances, whitener)):
        parts = covariances.split(max(1, EIGEN_VALUES // max(1, whitener.numel())))
        if len(parts) < 2 or covariances.is_cuda:
            return _by_eigenvalues(covariances, whitener)
        work = partial(_by_eigenvalues, whitener=whitener)
        return torch.cat(side_by_side(work, parts, covariances, whitener))
    logs = torch.from_numpy(loop(covariances.contiguous().numpy(), whitener.contiguous().numpy()))
    if (unsure := logs[..., 0, 0].isnan()).any():
        unsure &= (covariances + whitener).isfinite().flatten(-2).all(-1)
        logs[unsure] = _by_eigenvalues(covariances[unsure], whitener.expand_as(logs)[unsure])
    return logs


def _by_eigenvalues(covariances: Tensor, whitener: Tensor) -> Tensor:
    return of_eigenvalues(
        whitener @ covariances @ whitener, lambda values: values.clamp(1e-300).log()
    )


def of_eigenvalues(matrices: Tensor, function: Callable[[Tensor], Tensor]) -> Tensor:
    """Apply a function to the eigenvalues of symmetric matrices, `(..., channels, channels)`."""
    values, axes = eigh(matrices)
    return axes * function(values)[..., None, :] @ axes.mT
