"""Which bands and channels a decoder's decisions rest on, found by exchanging them between windows.

It needs nothing of a decoder but its scores, and so serves every one.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from earnet.decoders import Decoder
from earnet.decoders.scoring import scores_on_samples

EDGES = (4, 8, 13, 20, 30, 45)  # Hz
CLEAR = 0.3  # the correlation from which a direction is named
COLUMNS = ["kind", "name", "low_hz", "high_hz", "importance", "measure", "direction", "favours"]


class Part(NamedTuple):
    kind: str  # `band` or `channel`
    name: str
    low_hz: float
    high_hz: float
    signal: Tensor  # (windows, channels, times), this part of each window in microvolts


def effects(decoder: Decoder, windows: Sequence[Tensor], seed: int) -> pd.DataFrame:
    """Give each part of each window that of another, and tabulate how the scores change.

    The windows are `(channels + talkers, lead + times)` in microvolts, in order of time. There is a
    row for each part, measure and output. `change` is the mean square of the scores' change, and
    `direction` its correlation with the change in the part's power, or in its mean.
    """
    n_times = int(np.median([window.shape[1] for window in windows]))
    x = torch.stack([window[:, :n_times] for window in windows if window.shape[1] >= n_times])
    order = torch.from_numpy(np.random.default_rng(seed % 2**64).permutation(len(x)))
    donors = order.roll(1)[order.argsort()]
    outputs = decoder.classes or ["higher"]
    n_chans = len(decoder.channels)

    def scored(signals: Tensor) -> np.ndarray:
        return scores_on_samples(decoder, list(signals))[:, : len(outputs)].double().cpu().numpy()

    plain = scored(x)
    rows = []
    for *place, signal in _parts(x[:, :n_chans], decoder):
        mixed = torch.cat([x[:, :n_chans] - signal + signal[donors], x[:, n_chans:]], dim=1)
        changes = np.nan_to_num(scored(mixed) - plain)
        size = float(np.square(changes).mean())
        for measure, values in _measures(signal[..., decoder.spec.n_lead :]).items():
            steps = (values[donors] - values).double().numpy()
            sizes = np.linalg.norm(steps) * np.linalg.norm(changes, axis=0)
            directions = steps @ changes / sizes.clip(min=1e-300)
            rows += [
                (*place, size, measure, *pair) for pair in zip(directions, outputs, strict=True)
            ]
    return pd.DataFrame(rows, columns=COLUMNS).rename(columns={"importance": "change"})


def importance(of_decoders: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Join some decoders' `effects` into the rows of `importance.csv`."""
    table = pd.concat(of_decoders, keys=range(len(of_decoders)))
    totals = table.groupby([table.index.get_level_values(0), "kind"])["change"].transform("sum")
    table["importance"] = table["change"] / totals.clip(lower=1e-300)
    keys = [*COLUMNS[:4], "measure", "favours"]
    table = table.groupby(keys, sort=False)[["importance", "direction"]].mean().reset_index()
    # A single output is a number, which may as well fall.
    is_number = table["favours"].nunique() == 1
    strengths = table["direction"].abs() if is_number else table["direction"]
    table = table.loc[strengths.groupby([table["kind"], table["name"]], sort=False).idxmax()]
    table["importance"] /= table.groupby("kind")["importance"].transform("sum").clip(lower=1e-300)
    table["favours"] = table["favours"].mask(is_number & (table["direction"] < 0), "lower")
    table["favours"] = table["favours"].where(table["direction"].abs() >= CLEAR, "")
    return table[COLUMNS].reset_index(drop=True)


def _parts(x: Tensor, decoder: Decoder) -> Iterator[Part]:
    """Divide windows `(windows, channels, lead + times)` by band, and then by channel."""
    low, high = decoder.spec.band
    edges = [low, *(edge for edge in EDGES if 1.1 * low < edge < high / 1.1), high]
    x = x - x.mean(2, keepdim=True)
    spectra = torch.fft.rfft(torch.cat([x, x.flip(2)], dim=2))  # the mirror keeps the ends apart
    hertz = torch.fft.rfftfreq(2 * x.shape[2], 1 / decoder.sfreq)

    def between(first: float, last: float) -> Tensor:
        """Give the windows' signal from one frequency to another, in their own shape."""
        return torch.fft.irfft(spectra * ((hertz >= first) & (hertz < last)))[..., : x.shape[2]]

    for first, last in pairwise(edges):
        yield Part("band", f"{first:g}-{last:g} Hz", first, last, between(first, last))
    whole = between(low, high)
    for name, mask in zip(decoder.channels, torch.eye(x.shape[1]), strict=True):
        yield Part("channel", name, low, high, whole * mask[:, None])


def _measures(signal: Tensor) -> dict[str, Tensor]:
    """Map a part `(windows, channels, times)` to what may give its direction, each `(windows,)`."""
    power = signal.square().mean((1, 2)).clamp(min=1e-20).log()
    # An evoked response lies in the middle of its window, and has a sign.
    return {"power": power, "mean": signal.sum(1) @ torch.hann_window(signal.shape[2]).square()}
