"""Features that need no fit are computed once for each window, and serve every fold."""

import hashlib
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.utils.weak import WeakIdKeyDictionary

from earnet.accelerated.devices import accelerator, exact_on
from earnet.data.spec import Picks, Spec
from earnet.data.windows import FeatureWindows, Windows, batch_rows
from earnet.decoders import Decoder
from earnet.decoders.scoring import each_window
from earnet.features.cache import FeatureCache
from earnet.support.console import progress
from earnet.support.errors import EarnetError


class FeatureStore:
    """It knows a window by its tensor, so one whose lead was blanked gets features of its own."""

    def __init__(self, disk: FeatureCache, trainer: Mapping[str, Any]) -> None:
        self.disk = disk
        self.memory = FeatureCache()
        self.trainer = trainer
        self.dropped = hashlib.sha256()  # of the samples that `shrunk` let go
        self._known: dict[Hashable, WeakIdKeyDictionary] = {}

    def inputs(self, decoder: Decoder, windows: Windows, picks: Picks, among: Windows) -> Windows:
        """Give what the decoder's `encode` makes of some channels of the windows.

        Features are first made for all of `among`, by recording, so that other splits find them.
        """
        if isinstance(windows, FeatureWindows) and decoder.feature_key() is None:
            raise EarnetError(
                "A table of features holds no signal for your method. Give data.path."
            )
        if isinstance(windows, FeatureWindows):
            return windows
        if decoder.feature_key() is None:
            signals = [x[picks] for x in windows.signals]
            if decoder.defines("encode"):
                signals = each_window(decoder.encode, signals, decoder.device)
            return Windows(windows.table, signals)
        if (key := _key(decoder, picks)) not in self._known:
            recordings = among.table.groupby("recording", sort=False).indices.values()
            for rows in progress(recordings, "Features", "file"):
                signals = among.take(rows).signals
                self._compute(decoder, signals, picks, self._cache(decoder))
        known = self._known[key]
        self._compute(decoder, [x for x in windows.signals if x not in known], picks, self.memory)
        return FeatureWindows(windows.table, [known[x] for x in windows.signals])

    def shrunk(self, windows: Windows, decoders: Sequence[Decoder], spec: Spec) -> Windows:
        """Empty tensors in place of the samples, under which these decoders' features are kept."""
        stand_ins = [torch.empty(0) for _ in windows.signals]
        for decoder in decoders:
            n_ear = len(spec.ear)
            picks = spec.rows(
                slice(n_ear, None) if decoder.channels == spec.scalp else slice(n_ear)
            )
            known = self._compute(decoder, windows.signals, picks, self._cache(decoder))
            for stand_in, x in zip(stand_ins, windows.signals, strict=True):
                known[stand_in] = known[x]
        for x in windows.signals:
            self.dropped.update(x.contiguous().numpy().data)
        return Windows(windows.table, stand_ins)

    def _cache(self, decoder: Decoder) -> FeatureCache:
        """Waveforms never go to disk, since the cache lies outside the study."""
        is_signal = getattr(decoder, "features_are_signal", False)
        return self.disk if _is_ours(decoder) and not is_signal else self.memory

    @torch.no_grad()
    def _compute(
        self, decoder: Decoder, signals: list[Tensor], picks: Picks, cache: FeatureCache
    ) -> WeakIdKeyDictionary:
        """Encode windows `(channels, lead + times)`, and give all known features by window."""

        def compute(x: Tensor) -> Tensor:
            with exact_on(device):
                return decoder.to(device).encode(x.to(device)).cpu()

        device = torch.device(accelerator(self.trainer))
        known = self._known.setdefault(key := _key(decoder, picks), WeakIdKeyDictionary())
        for rows in batch_rows(signals, device):
            batch = torch.stack([signals[row][picks] for row in rows])
            for row, features in zip(rows, cache.get(compute, batch, key), strict=True):
                known[signals[row]] = features
        return known


def _key(decoder: Decoder, picks: Picks) -> tuple[Any, ...]:
    kind = decoder.kind if _is_ours(decoder) else type(decoder)
    return kind, decoder.feature_key(), str(picks)


def _is_ours(decoder: Decoder) -> bool:
    """Only then do its features go to disk, since the cache would miss an edit of other code."""
    return type(decoder).__module__.startswith("earnet.")
