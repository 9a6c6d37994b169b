"""Products and filters over lags, without the matrix of all lagged samples.

Lag `k` of a signal at time `t` is its sample `t + k`. Columns are ordered by lag, then by channel.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import torch
from torch import Tensor, nn


def filtered(signal: Tensor, weight: Tensor, lags: range) -> Tensor:
    """Filter `(windows, channels, times)` to `(windows, outputs, times)`.

    The weights are `(lags * channels, outputs)`.
    """
    kernel = weight.unflatten(0, (len(lags), -1)).permute(2, 1, 0).to(signal.dtype)
    return nn.functional.conv1d(_padded(signal, lags), kernel)


class LagMoments(NamedTuple):
    """The sums over windows and times of each lagged channel times each other one.

    They are all that a regression or a CCA over lags needs, and those of two folds add up.
    """

    xx: Tensor
    xy: Tensor
    yy: Tensor

    @classmethod
    def of(cls, x: Tensor, y: Tensor, *lags: range) -> Self:
        """Sum over all windows of `x` and `y`, each `(windows, channels, times)`.

        Each side of a moment has `lags * channels` entries.
        """
        return cls.by_fold(x, y, [x.new_ones(len(x), dtype=torch.bool)], *lags).total()

    @classmethod
    def by_fold(
        cls, x: Tensor, y: Tensor, folds: Sequence[Tensor], x_lags: range, y_lags: range = range(1)
    ) -> Self:
        """Give each fold's moments of `x` and `y`, each `(windows, channels, times)`.

        The folds are masks `(windows,)` that divide the windows. Each moment is
        `(folds, lags * channels, lags * channels)`. Two lags at one distance have the same sum, but
        for a few samples at a window's ends. So one sum is made for each distance, and those
        samples are taken off afterwards.
        """
        first, last = min(x_lags[0], y_lags[0]), max(x_lags[-1], y_lags[-1])
        both = torch.cat([x.mT, y.to(x.dtype).mT], dim=2)
        n_x = x.shape[1]
        order = torch.stack(list(folds)).nonzero()[:, 1]
        sizes = [int(fold.sum()) for fold in folds]
        fold_windows = both[order].split(sizes)
        ahead = torch.stack(
            [_by_distance(windows, last - first + 1) for windows in fold_windows]
        ).double()
        sums = torch.cat([ahead[:, 1:].flip(1).mT, ahead], dim=1)
        beyond = [*range(min(0, -last), 0), *range(x.shape[2], x.shape[2] - min(0, first))]
        parts = [(x, x_lags, slice(n_x)), (y, y_lags, slice(n_x, None))]
        ends = [
            _by_fold(_at(signal, lags, beyond).double()[order], sizes) for signal, lags, _ in parts
        ]
        moments = []
        for i, j in ((0, 0), (0, 1), (1, 1)):
            blocks = _toeplitz(sums[:, :, parts[i][2], parts[j][2]], parts[i][1], parts[j][1])
            moments.append(blocks.baddbmm_(ends[i].mT, ends[j], alpha=-1))
        return cls(*moments)

    def total(self) -> Self:
        """Sum the moments over their first axis, the folds."""
        return type(self)(*(moment.sum(0) for moment in self))

    def of_the_others(self) -> Self:
        """Give, for each fold, the sum of the other folds. The shapes stay the same."""
        return type(self)(*(moment.sum(0) - moment for moment in self))


def _padded(signal: Tensor, lags: range) -> Tensor:
    return nn.functional.pad(signal, (-lags[0], lags[-1]))


def _by_distance(windows: Tensor, count: int) -> Tensor:
    """Sum the products of `(windows, times, channels)` with the samples that lie so much later.

    The sums are `(count, channels, channels)`, one for each distance. Samples that are `count`
    apart have their later ones side by side in memory. That makes a few wide products of many
    narrow ones.
    """
    n_windows, n_times, n_chans = windows.shape
    n_rows = -(-n_windows * (n_times + count) // count)
    width = count * n_chans
    joined = windows.new_zeros((n_rows + 1) * count, n_chans)
    joined[: n_windows * (n_times + count)].unflatten(0, (n_windows, -1))[:, :n_times] = windows
    later = joined.as_strided((count, n_rows, width), (n_chans, width, 1))
    return (later[..., :n_chans].mT @ later).sum(0).unflatten(1, (count, n_chans)).transpose(0, 1)


def _toeplitz(sums: Tensor, row_lags: range, column_lags: range) -> Tensor:
    """Lay out `(folds, distances, channels, channels)`, with 0 in the middle, as block matrices."""
    nearest = sums.shape[1] // 2 + column_lags[0] - row_lags[-1]
    rows = sums[:, nearest:].transpose(1, 2).flatten(2)
    width = len(column_lags) * sums.shape[3]
    step = sums.shape[3]
    shifted = [rows[..., k * step :][..., :width] for k in reversed(range(len(row_lags)))]
    return torch.cat(shifted, dim=1)


def _by_fold(rows: Tensor, sizes: list[int]) -> Tensor:
    """Gather `(windows, times, columns)` into `(folds, rows, columns)`, padded with zeros."""
    return nn.utils.rnn.pad_sequence(list(rows.split(sizes)), batch_first=True).flatten(1, 2)


def _at(signal: Tensor, lags: range, times: list[int]) -> Tensor:
    """Give the lagged samples at a few times, `(windows, times, lags * channels)`."""
    places = torch.tensor([t + k for t in times for k in lags], device=signal.device).long()
    is_inside = (places >= 0) & (places < signal.shape[-1])
    samples = signal.mT[:, places.clamp(0, signal.shape[-1] - 1)] * is_inside[:, None]
    return samples.reshape(len(signal), len(times), len(lags) * signal.shape[1])
