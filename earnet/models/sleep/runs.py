"""Stage a recording of any length with RobustSleepNet, which sees runs of 21 epochs.

Spectrograms are `(epochs, channels, frames, bins)`, with NaN where a channel is dead.
"""

from collections.abc import Iterator

import torch
from torch import Tensor

from earnet.accelerated.algebra import median, tile_for
from earnet.features.sleep_shapes import DROPOUT
from earnet.models.sleep.robust_sleep_net import (
    BAND,
    CONTEXT,
    EPOCH_SAMPLES,
    N_STAGES,
    RobustSleepNet,
    log_spectrogram,
)
from earnet.signal.resampling import in_band

STRIDE = 7  # epochs from run to run, so three runs hold each epoch. More gain nothing
VALUES_AT_ONCE = 2**19  # so that they stay in the cache
MIDDLE = slice(5, 43)  # bins: 2.5-20 Hz


def spectrograms_of(epochs: Tensor, sfreq: float) -> Tensor:
    """Map microvolts `(epochs, channels, times)` to spectrograms.

    Each epoch is filtered on its own. The makers also scale by the whole recording, which the
    network's standardising undoes. A frame in which the signal dropped out would spoil that
    standardising for its whole run, so the epoch's other frames stand in for it.
    """
    x = epochs - epochs.mean(-1, True)
    logs = log_spectrogram(in_band(x, sfreq, BAND, EPOCH_SAMPLES))
    loudness = 10 ** logs[..., MIDDLE].mean(-1, True)
    is_whole = loudness >= DROPOUT**2 * median(loudness, -2, keepdim=True)
    logs = logs.where(is_whole, (logs * is_whole).sum(-2, True) / is_whole.sum(-2, True))
    return logs.where((x != 0).any(-1)[..., None, None], torch.nan)


def offline_logs(network: RobustSleepNet, spectrograms: Tensor) -> Tensor:
    """Give the log of each stage's mean probability in an epoch's runs, `(epochs, stages)`."""
    count = len(spectrograms)
    length = min(CONTEXT, count)
    starts = run_starts(count)
    totals = spectrograms.new_zeros(count, N_STAGES)
    for start, logits in zip(starts, _logits(network, spectrograms, starts, length), strict=True):
        totals[start : start + length] += logits.softmax(0).T
    return (totals / totals.sum(1, True)).clamp(min=1e-12).log()


def live_logs(network: RobustSleepNet, spectrograms: Tensor, memory: dict[str, Tensor]) -> Tensor:
    """Give log probabilities `(epochs, stages)`, each from the run that its epoch ends.

    `memory` holds the 20 epochs before these. At the start, copies of the first stand for them.
    """
    first = spectrograms[:1].nan_to_num()
    past = memory.get("spectrograms", first.new_zeros(CONTEXT - 1, *first.shape[1:]))
    # An app's state holds no NaN, so zeros stand for a dead channel, as for a fresh start.
    past = past.where((past[-1] != 0).any(), first)
    known = torch.cat([past, spectrograms.nan_to_num()])
    memory["spectrograms"] = known[len(spectrograms) :]
    known = known.where((known != 0).flatten(2).any(-1)[..., None, None], torch.nan)
    runs = _logits(network, known, list(range(len(spectrograms))), CONTEXT)
    return torch.stack([logits[:, -1] for logits in runs]).log_softmax(1)


def run_starts(n_epochs: int) -> list[int]:
    """List the first epoch of each run in a recording."""
    last = max(0, n_epochs - CONTEXT)
    return [*range(0, last, STRIDE), last]


def _logits(
    network: RobustSleepNet, spectrograms: Tensor, starts: list[int], length: int
) -> Iterator[Tensor]:
    """Yield the logits `(stages, length)` of the run from each start."""
    count = tile_for(spectrograms, VALUES_AT_ONCE, 64) // (length * spectrograms[0].numel()) + 1
    for first in range(0, len(starts), count):
        runs = [spectrograms[start : start + length] for start in starts[first : first + count]]
        yield from network(torch.stack(runs))
