"""Small summaries of held-out SSVEP signals, from which the report draws its maps and spectra."""

from collections import defaultdict

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from earnet.decoders.ssvep import SsvepDecoder
from earnet.signal.spectra import amplitude_at

SPECTRUM_POINTS = 200
TRACE_SECONDS = 1.5
SLIDING_SECONDS, SLIDING_STEP = 2.0, 0.2


class Responses:
    """Sums over one fold's trials. Each table has `total` and `n`, so that folds can be pooled."""

    def __init__(self, decoder: SsvepDecoder) -> None:
        self.decoder, spec = decoder, decoder.spec
        self.channels = {"ear": spec.ear, "scalp": spec.scalp}
        self.regression = decoder.method.removesuffix("_both")
        self.channels.setdefault(self.regression, spec.scalp)
        stimuli = np.array(spec.classes, dtype=float)
        self.hertz = np.union1d(np.linspace(spec.band[0], spec.band[1], SPECTRUM_POINTS), stimuli)
        self.parts: dict[str, list[pd.DataFrame]] = defaultdict(list)

    def add(self, signals: dict[str, Tensor], trials: pd.DataFrame) -> None:
        keys = ["subject", "session", "label"]
        for values, rows in trials.groupby(keys).indices.items():
            place = dict(zip(keys, values, strict=True))
            for source in self.channels:
                signal = signals[source][rows]
                signal = signal[signal.flatten(1).any(1)]
                if len(signal):
                    self._summarise(signal, place | {"source": source, "n": len(signal)})
        if self.decoder.estimator and not self.parts["traces"] and trials["has_scalp"].any():
            self._keep_trace(signals, trials)

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {name: pd.concat(parts) for name, parts in self.parts.items() if parts}
        if self.decoder.estimator:
            tables["choices"] = pd.DataFrame([self.decoder.estimator.choices()])
        return tables

    def _summarise(self, signal: Tensor, place: dict[str, object]) -> None:
        sfreq, channels = self.decoder.sfreq, self.channels[str(place["source"])]
        stimulus = float(str(place["label"]))
        spectra = amplitude_at(signal, torch.as_tensor(self.hertz), sfreq).sum(0).cpu().numpy()
        self._append("spectra", place, hertz=self.hertz, total=spectra.mean(0))
        self._append(
            "amplitudes", place, channel=channels, total=spectra[:, self.hertz == stimulus][:, 0]
        )

        length = min(round(SLIDING_SECONDS * sfreq), signal.shape[-1] // 2)
        step = round(SLIDING_STEP * sfreq)
        course = amplitude_at(signal.unfold(-1, length, step), torch.tensor([stimulus]), sfreq)
        centres = ((step * np.arange(course.shape[2]) + length / 2) / sfreq).round(1)
        self._append(
            "courses",
            place,
            channel=np.repeat(channels, len(centres)),
            seconds=np.tile(centres, len(channels)),
            total=course.sum(0).flatten().cpu().numpy(),
        )

    def _keep_trace(self, signals: dict[str, Tensor], trials: pd.DataFrame) -> None:
        """The first trial with scalp channels, at its first live one: never picked by its fit."""
        row = int(trials["has_scalp"].to_numpy().argmax())
        channel = int(signals["scalp"][row].any(1).int().argmax())
        n_times = min(round(TRACE_SECONDS * self.decoder.sfreq), signals["scalp"].shape[-1])
        sources = {"scalp": "scalp", "estimate": self.regression}
        sources["first stage"] = self.decoder.estimator.regression.first_stage  # type: ignore[union-attr]
        place = trials.iloc[row][["subject", "label"]].to_dict()
        self._append(
            "traces",
            place
            | {"channel": self.channels["scalp"][channel], "trial": trials["trial"].iloc[row]},
            seconds=np.arange(n_times) / self.decoder.sfreq,
            **{k: signals[v][row, channel, :n_times].cpu().numpy() for k, v in sources.items()},
        )

    def _append(self, name: str, place: dict[str, object], **columns: object) -> None:
        self.parts[name].append(pd.DataFrame(columns | place))


def pooled(table: pd.DataFrame, keys: list[str]) -> pd.Series:
    """The mean over all trials, by `keys`."""
    sums = table.groupby(keys, sort=False)[["total", "n"]].sum()
    return sums["total"] / sums["n"]
