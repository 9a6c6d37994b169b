"""Small summaries of held-out SSVEP signals, from which the report draws its maps and spectra."""

from collections import defaultdict
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from earnet.data.windows import Windows
from earnet.decoders.kinds.ssvep import METHODS, SsvepDecoder
from earnet.signal.spectra import amplitude_at
from earnet.support.tensors import constant, correlation, on_host

PLACE = ["subject", "session", "label"]
SPECTRUM_POINTS = 200
TRACE_SECONDS = 1.5
SLIDING_SECONDS, SLIDING_STEP = 2.0, 0.2


class Responses:
    """Sums over one fold's trials. Each table has `total` and `n`, so that folds can be pooled."""

    def __init__(self, decoder: SsvepDecoder) -> None:
        self.decoder = decoder
        spec = decoder.spec
        self.channels = {"ear": spec.ear} | ({"scalp": spec.scalp} if spec.scalp else {})
        self.regression = METHODS[decoder.method][0]
        self.channels.setdefault(self.regression, spec.scalp)
        stimuli = np.array(spec.classes, dtype=float)
        self.hertz = np.union1d(np.linspace(spec.band[0], spec.band[1], SPECTRUM_POINTS), stimuli)
        self.parts: dict[str, list[dict[str, np.ndarray]]] = defaultdict(list)
        self.sums: dict[tuple[Any, ...], list[np.ndarray]] = {}
        # With the measured scalp, by regression, trial, and whether the trial is whole.
        self.correlations: dict[tuple[str, int, bool], float] = {}

    def add(self, signals: dict[str, Tensor], windows: Windows) -> None:
        """Add the ear's signal and each estimate, all `(trials, channels, times)` in µV."""
        spec = self.decoder.spec
        trials = windows.table
        if spec.scalp:
            scalp = torch.stack([x[len(spec.ear) :] for x in windows.signals])
            scalp = self.decoder.bandpass(scalp.to(self.decoder.device))[..., spec.n_lead :]
            signals = signals | {"scalp": scalp}
        names = [name for name in signals if name not in ("ear", "scalp")]
        stacked = torch.cat([signals[source] for source in self.channels], 1)
        hertz = constant(self.hertz, stacked.device)
        on_device = [
            amplitude_at(stacked, hertz, self.decoder.sfreq, stacked.dtype),
            self._courses(stacked, trials),
            stacked.any(-1),
            *(_scalp_correlation(signals[name], signals["scalp"]) for name in names),
        ]
        spectra, courses, alive, *correlations = (x.numpy() for x in on_host(on_device))
        for name, r in zip(names, correlations, strict=True):
            self.correlations.update(
                zip([(name, row, True) for row in trials.index], r, strict=True)
            )
        places = trials.groupby(PLACE).indices
        sources = np.repeat(list(self.channels), [signals[name].shape[1] for name in self.channels])
        for source, (place, rows) in product(self.channels, places.items()):
            channels = np.flatnonzero(sources == source)
            if len(rows := rows[alive[np.ix_(rows, channels)].any(1)]):
                sums = (summary[np.ix_(rows, channels)].sum(0) for summary in (spectra, courses))
                new = [np.array(len(rows)), *sums]
                key = (*place, source, stacked.shape[-1])
                totals = self.sums.setdefault(key, [np.zeros_like(part) for part in new])
                for total, part in zip(totals, new, strict=True):
                    total += part
        if self.decoder.estimator and not self.parts["traces"] and trials["has_scalp"].any():
            self._keep_trace(signals, trials)

    def tables(self) -> dict[str, pd.DataFrame]:
        while self.sums:
            key = next(iter(self.sums))
            self._tabulate(key, *self.sums.pop(key))
        tables = {name: _table(parts) for name, parts in self.parts.items() if parts}
        if self.decoder.estimator:
            tables["choices"] = pd.DataFrame([self.decoder.estimator.choices()])
        return tables

    def _sliding(self, n_times: int) -> tuple[int, int]:
        """The sliding window's length and step, in samples."""
        sfreq = self.decoder.sfreq
        return min(round(SLIDING_SECONDS * sfreq), n_times // 2), round(SLIDING_STEP * sfreq)

    def _courses(self, signal: Tensor, trials: pd.DataFrame) -> Tensor:
        """Give each trial's amplitude at its stimulus over time, `(trials, channels, steps)`.

        `signal` is `(trials, channels, times)`. Both are in microvolts.
        """
        sliding = signal.unfold(-1, *self._sliding(signal.shape[-1]))
        courses = signal.new_empty(sliding.shape[:-1])
        for label, rows in trials.groupby("label").indices.items():
            stimulus, shown = (constant(x, signal.device) for x in ([float(label)], rows))
            amplitudes = amplitude_at(sliding[shown], stimulus, self.decoder.sfreq, signal.dtype)
            courses[shown] = amplitudes[..., 0]
        return courses

    def _tabulate(
        self, key: tuple[Any, ...], n: np.ndarray, spectra: np.ndarray, course: np.ndarray
    ) -> None:
        """Store the sums of `n` trials: `(channels, hertz)` and `(channels, steps)`, in µV."""
        place = dict(zip([*PLACE, "source"], key[:-1], strict=True)) | {"n": int(n)}
        channels = self.channels[key[-2]]
        length, step = self._sliding(key[-1])
        at_stimulus = spectra[:, self.hertz == float(place["label"])][:, 0]
        centres = ((step * np.arange(course.shape[1]) + length / 2) / self.decoder.sfreq).round(1)
        self._append("spectra", place, hertz=self.hertz, total=spectra.mean(0))
        self._append("amplitudes", place, channel=channels, total=at_stimulus)
        self._append(
            "courses",
            place,
            channel=np.repeat(channels, len(centres)),
            seconds=np.tile(centres, len(channels)),
            total=course.ravel(),
        )

    def _keep_trace(self, signals: dict[str, Tensor], trials: pd.DataFrame) -> None:
        """The first trial with scalp channels, at its first live one: never picked by its fit."""
        row = int(trials["has_scalp"].to_numpy().argmax())
        n_times = min(round(TRACE_SECONDS * self.decoder.sfreq), signals["scalp"].shape[-1])
        sources = {"scalp": "scalp", "estimate": self.regression}
        sources["first stage"] = self.decoder.estimator.regression.first_stage  # type: ignore[union-attr]
        traces = torch.stack([signals[name][row] for name in sources.values()]).cpu().numpy()
        channel = int(traces[0].any(1).argmax())
        place = trials.iloc[row][["subject", "label"]].to_dict()
        self._append(
            "traces",
            place
            | {"channel": self.channels["scalp"][channel], "trial": trials["trial"].iloc[row]},
            seconds=np.arange(n_times) / self.decoder.sfreq,
            **dict(zip(sources, traces[:, channel, :n_times], strict=True)),
        )

    def _append(self, name: str, place: dict[str, Any], **columns: Any) -> None:
        named = columns | place
        self.parts[name].append(dict(zip(named, np.broadcast_arrays(*named.values()), strict=True)))


def _scalp_correlation(estimate: Tensor, scalp: Tensor) -> Tensor:
    """Give each trial's mean over the channels that are alive, `(trials,)`.

    Both signals are `(trials, channels, times)`.
    """
    return correlation(estimate, scalp, dim=-1).sum(1) / (scalp.any(-1) & estimate.any(-1)).sum(1)


def _table(parts: list[dict[str, np.ndarray]]) -> pd.DataFrame:
    return pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


def pooled(table: pd.DataFrame, keys: list[str]) -> pd.Series:
    """The mean over all trials, by `keys`."""
    sums = table.groupby(keys, sort=False)[["total", "n"]].sum()
    return sums["total"] / sums["n"]
