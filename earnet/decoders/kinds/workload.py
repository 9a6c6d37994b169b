"""Mental workload from a few features, chosen for each person out of a large bank."""

from collections.abc import Hashable, Iterable, Sequence
from pathlib import Path
from typing import Any, Self

import mne
import pandas as pd
import torch
from torch import Tensor

from earnet.data.cutter import Cut
from earnet.data.feature_table import read_feature_table
from earnet.data.windows import Batch
from earnet.decoders.contract import State
from earnet.decoders.decoder import Decoder
from earnet.decoders.recording import Samples
from earnet.decoders.scoring import decisions
from earnet.decoders.stream import Stream
from earnet.features.bands import BANDS
from earnet.features.bank import FeatureBank, all_names
from earnet.features.selection import select_features
from earnet.io.cards.card import Card
from earnet.io.recording import Source
from earnet.models.classical.panel import AVERAGED, CLASSIFIERS, Panel, Picks
from earnet.signal.bank import FilterBank
from earnet.support.errors import EarnetError, one_of, switch, whole_number


class WorkloadDecoder(Decoder, kind="workload"):
    """It trains on the whole bank. To decide on a recording, it computes only the `chosen`.

    Variants may differ in `method` and `smoothing`.

    Args:
        chosen: the channel number and name of each feature; fitting fills it in.
        columns: the features' names, if they come from a table and not from the bank.
    """

    only_chosen = False

    def __init__(
        self,
        spec: dict[str, Any],
        method: str,
        classifiers: Sequence[str],
        best: int,
        clusters: int,
        smoothing: bool,
        seed: int,
        chosen: Sequence[Sequence[Any]] = (),
        columns: Sequence[str] | None = None,
    ) -> None:
        sizes = {"best": best, "clusters": clusters}
        super().__init__(spec, method=method, smoothing=smoothing, seed=seed, **sizes)
        self.method = one_of("model.method", method, ["auto", *CLASSIFIERS])
        self.best, self.clusters = (whole_number(f"model.{k}", n, 1) for k, n in sizes.items())
        self.smoothing = switch("model.smoothing", smoothing)
        self.delay = self._delay()
        names = [one_of("model.classifiers", name, CLASSIFIERS) for name in classifiers]
        names = list(dict.fromkeys(names if method == "auto" else [*names, method]))
        self.settings |= {"classifiers": names, "columns": columns and list(columns)}
        self.columns = columns
        self.panel = Panel(names, len(self.classes), seed)
        self.filter = FilterBank([self.spec.band], self.sfreq, "fir")
        self.keep(chosen)

    @property
    def names(self) -> Sequence[str]:
        return self.columns or all_names()

    def as_variant(self, **changes: Any) -> Self:
        variant = super().as_variant(**changes)
        variant.delay = variant._delay()
        return variant

    def feature_key(self) -> Hashable:
        return self.sfreq, *self.spec.band, self.spec.n_lead

    def encode(self, windows: Tensor) -> Tensor:
        """Give `(batch, channels, features)`: the whole bank, and then five log band powers.

        With `only_chosen`, it is `(batch, chosen features)`. The windows are
        `(batch, channels, lead + times)`, in microvolts.
        """
        x = self._filtered(windows)
        if self.only_chosen:
            return torch.cat([bank(x[:, channel]) for channel, bank in self.banks.items()], dim=1)
        taper = torch.hann_window(x.shape[-1], dtype=x.dtype, device=x.device)
        power = torch.fft.rfft(x * taper).abs().square()
        hertz = torch.fft.rfftfreq(x.shape[-1], 1 / self.sfreq, device=x.device)
        bands = [
            (hertz >= max(low, self.spec.band[0])) & (hertz < high) for low, high in BANDS.values()
        ]
        powers = power @ torch.stack(bands, dim=1).to(power)
        return torch.cat(
            [FeatureBank()(x), torch.where(powers > 0, powers.log(), torch.nan).float()], -1
        )

    def fit(self, batches: Iterable[Batch]) -> None:
        features, labels, runs, groups, _ = Batch.joined(batches).labelled()
        features = features[..., : len(self.names)]
        self.panel.fit(features, labels, groups, runs, self.select)
        self.keep([(channel, self.names[index]) for channel, index in self.panel.picks])

    def select(self, features: Tensor, labels: Tensor) -> Picks:
        """Choose among features `(windows, channels, features)`, by labels `(windows,)`."""
        return select_features([(features, labels)], self.best, self.clusters)

    def step(self, features: Tensor, state: State) -> Tensor:
        """Map `(batch, channels, features)` or `(batch, chosen)` to scores `(batch, classes)`."""
        chosen = self.panel.picked(features) if features.ndim == 3 else features
        return self.panel(chosen, self.method, self.smoothing)

    def on_recording(self, raw: mne.io.BaseRaw) -> Self:
        return self.for_streams()

    def for_card(self, card: Card) -> Self:
        return self.for_streams()

    def for_streams(self) -> Self:
        return self.as_variant(only_chosen=bool(self.banks))

    def predict(self, recording: Source | Samples, **options: Any) -> pd.DataFrame:
        """As `Decoder.predict`. One that was trained on a feature table takes such a table."""
        if not self.columns:
            return super().predict(recording, **options)
        if not isinstance(recording, str | Path):
            raise EarnetError("This decoder was trained on a feature table. Give the path of one.")
        table = read_feature_table(Path(recording).expanduser(), labelled=False)
        x = table.pick(
            [(self.channels[channel], name) for channel, name in self.settings["chosen"]]
        )
        runs = table.rows.groupby("recording", sort=False).indices.values()
        scores = torch.cat([self.step(x[rows].to(self.device), {}) for rows in runs])
        return decisions(self, table.rows, scores.tolist(), [Cut()] * len(scores))

    def stream(self, *arguments: Any, **options: Any) -> Stream:
        if self.columns:
            raise EarnetError(
                "This decoder was trained on a feature table, and cannot take a signal."
            )
        return Decoder.stream(self.for_streams(), *arguments, **options)

    def why_no_export(self) -> str:
        return "Its bank of features has no exportable form. Train +experiment=state_auto."

    def _delay(self) -> float:
        return AVERAGED // 2 * (self.spec.step or 0) if self.smoothing else 0

    def keep(self, chosen: Sequence[Sequence[Any]]) -> None:
        """Have `only_chosen` compute just these features."""
        self.settings["chosen"] = [[int(channel), str(name)] for channel, name in chosen]
        channels = [] if self.columns else dict.fromkeys(channel for channel, _ in chosen)
        self.banks = {
            c: FeatureBank([name for place, name in chosen if place == c]) for c in channels
        }

    def _filtered(self, windows: Tensor) -> Tensor:
        """Band-pass microvolts `(batch, channels, lead + times)`, and drop the lead."""
        x = windows.double() - windows[..., :1]
        return self.filter(x - x.mean(-1, keepdim=True))[:, 0, :, self.spec.n_lead :]
