"""Windows of signal with a table that describes them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset

from earnet.data.spec import TARGET, Spec

BATCH_VALUES, GPU_FACTOR = 2**20, 16
NUMBERS = ["class_index", "sequence", "group"]


class Batch(NamedTuple):
    signal: Tensor  # (batch, channels, lead + times) in microvolts, or the features of those
    label: Tensor  # (batch,), index into the classes, -1 where unknown; or a continuous target
    sequence: Tensor  # (batch,), the number of the recording, or of its part between breaks
    group: Tensor  # (batch,), windows that tuning holds out together; -1: never held out
    row: Tensor  # (batch,), position in the table

    @classmethod
    def joined(cls, batches: Iterable["Batch"]) -> "Batch":
        """Join batches whose windows have one shape."""
        return cls(*map(torch.cat, zip(*batches, strict=True)))

    def take(self, rows: Tensor) -> "Batch":
        """Give the windows of a mask `(batch,)`, or at some positions."""
        return Batch(*(part[rows] for part in self))

    def labelled(self) -> "Batch":
        """Leave out the windows that are only context for others."""
        return self.take(
            self.label.isfinite() if self.label.is_floating_point() else self.label >= 0
        )

    def to(self, device: torch.device) -> "Batch":
        return Batch(*(part.to(device) for part in self))


def batch_rows(signals: Sequence[Tensor], device: torch.device | None = None) -> list[list[int]]:
    """Give batches of one window length each, of a size that suits the device.

    Each signal is `(channels, lead + times)` or its features. A batch lists their positions.
    """
    most = BATCH_VALUES * (GPU_FACTOR if device and device.type == "cuda" else 1)
    batches = []
    sizes = np.array([signal.numel() for signal in signals])
    for size in np.unique(sizes):
        rows = np.flatnonzero(sizes == size)
        step = max(1, most // size)
        batches += [rows[i : i + step].tolist() for i in range(0, len(rows), step)]
    return batches


@dataclass
class Windows(Dataset[Batch]):
    """Row `i` of `table` describes `signals[i]`, `(channels, lead + times)` or its features.

    Columns: `onset_s` and `duration_s`; in a study also `subject`, `session`, `run`, `recording`,
    `trial` (a number shared by windows that no fold may separate), `label` and the `NUMBERS`.
    A window whose `class_index` is -1 is only context for others: it is not learned or scored.
    """

    table: pd.DataFrame
    signals: list[Tensor]

    def __len__(self) -> int:
        return len(self.signals)

    def __getitem__(self, rows: list[int]) -> Batch:
        table = self.table.iloc[rows]
        signal = torch.stack([self.signals[row] for row in rows])
        label, *others = table.reindex(columns=NUMBERS, fill_value=-1).to_numpy().T
        numbers = table[TARGET].to_numpy() if TARGET in table else label, *others, rows
        return Batch(signal, *(torch.tensor(n, device=signal.device) for n in numbers))

    def take(self, rows: Sequence[int] | np.ndarray) -> Self:
        """Give the windows at some positions, `(windows,)`."""
        return type(self)(self.table.iloc[rows], [self.signals[row] for row in rows])

    def assign(self, **columns: Any) -> Self:
        return replace(self, table=self.table.assign(**columns))

    def first_of_each_class(self, count: int) -> "Windows | None":
        """Give what a shorter calibration would have; None unless every class has more."""
        labels = self.table["class_index"]
        if count < labels[labels >= 0].value_counts().min():
            place = labels.groupby(labels).cumcount()
            return self.take(np.flatnonzero((place < count) & (labels >= 0)))
        return None

    def loader(self, device: torch.device | None = None) -> DataLoader[Batch]:
        """Give batches of one window length each, on the device if one is named."""
        move: Any = device and partial(Batch.to, device=device)
        return DataLoader(self, None, sampler=batch_rows(self.signals, device), collate_fn=move)

    def apart_from(self, held_out: pd.DataFrame, spec: Spec, blank: bool = True) -> Self:
        """Without any held-out sample: overlapping windows go, and overlapping leads are blanked.

        Without `blank`, a window whose lead overlaps goes too.
        """
        signals = list(self.signals)
        keep = np.ones(len(self), dtype=bool)
        onsets, durations = self.table[["onset_s", "duration_s"]].to_numpy().T
        rows_of = self.table.groupby("recording").indices
        slack = 0.5 / spec.sfreq
        for recording, held in held_out.sort_values("onset_s").groupby("recording"):
            rows = rows_of.get(recording, np.array([], dtype=int))
            ends = np.append(-np.inf, (held["onset_s"] + held["duration_s"]).cummax())
            begun = np.searchsorted(held["onset_s"], onsets[rows] + durations[rows] - slack)
            clearances = onsets[rows] - ends[begun]
            keep[rows] = clearances > (0 if blank else spec.lead) - slack
            for row, clearance in zip(rows, clearances, strict=True):
                if blank and spec.n_lead and keep[row] and clearance < spec.lead:
                    first = min(spec.n_lead, spec.n_lead + 1 - round(clearance * spec.sfreq))
                    signals[row] = signals[row].clone()
                    signals[row][:, :first] = signals[row][:, first, None].clone()
        return replace(self, signals=signals).take(np.flatnonzero(keep))


class FeatureWindows(Windows):
    """Windows whose `signals` are what a decoder's `encode` gave."""
