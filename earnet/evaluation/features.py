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

    def __init__(self, cache: FeatureCache, trainer: Mapping[str, Any]) -> None:
        self.cache = cache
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
                self._compute(decoder, signals, picks)
        known = self._known[key]
        self._compute(decoder, [x for x in windows.signals if x not in known], picks, False)
        return FeatureWindows(windows.table, [known[x] for x in windows.signals])

    def shrunk(self, windows: Windows, decoders: Sequence[Decoder], spec: Spec) -> Windows:
        """Empty tensors in place of the samples, under which these decoders' features are kept."""
        stand_ins = [torch.empty(0) for _ in windows.signals]
        for decoder in decoders:
            n_ear = len(spec.ear)
            picks = spec.rows(
                slice(n_ear, None) if decoder.channels == spec.scalp else slice(n_ear)
            )
            known = self._compute(decoder, windows.signals, picks)
            for stand_in, x in zip(stand_ins, windows.signals, strict=True):
                known[stand_in] = known[x]
        for x in windows.signals:
            self.dropped.update(x.contiguous().numpy().data)
        return Windows(windows.table, stand_ins)

    @torch.no_grad()
    def _compute(
        self, decoder: Decoder, signals: list[Tensor], picks: Picks, on_disk: bool = True
    ) -> WeakIdKeyDictionary:
        """Encode windows `(channels, lead + times)`, and give all known features by window."""

        def compute(x: Tensor) -> Tensor:
            """Encode `(batch, channels, lead + times)` as features `(batch, ...)` on the CPU."""
            with exact_on(device):
                return decoder.to(device).encode(x.to(device)).cpu()

        # Waveforms never go to disk, since the cache lies outside the study.
        on_disk &= _is_ours(decoder) and not getattr(decoder, "features_are_signal", False)
        device = torch.device(accelerator(self.trainer))
        known = self._known.setdefault(key := _key(decoder, picks), WeakIdKeyDictionary())
        for rows in batch_rows(signals, device):
            batch = torch.stack([signals[row][picks] for row in rows])
            for row, features in zip(
                rows, self.cache.get(compute, batch, key, on_disk), strict=True
            ):
                known[signals[row]] = features
        return known


def require_unfitted_encoding(decoder: Decoder, window: Tensor, features: Tensor) -> None:
    """Refuse a user's `encode` that a fit has changed: the checkpoint would not be what was tested.

    Args:
        window: `(channels, lead + times)`.
        features: what `encode` gave for it before the fit.
    """
    if _is_ours(decoder) or not decoder.defines("encode"):
        return
    now = each_window(decoder.encode, [window], decoder.device)[0].to(features.device)
    size = float(features.abs().nan_to_num(0, 0, 0).max())
    if now.shape != features.shape or not now.allclose(features, 1e-3, 1e-3 * size, equal_nan=True):
        raise EarnetError(
            f"The encode of {type(decoder).__name__} gives other features after its fit than "
            "before. Move all that is fitted or random, or depends on other windows, into step."
        )


def _key(decoder: Decoder, picks: Picks) -> tuple[Any, ...]:
    # A user's key may miss an argument in which two of their methods differ.
    kind = decoder.kind if _is_ours(decoder) else (type(decoder), decoder.made_for)
    return kind, decoder.feature_key(), str(picks)


def _is_ours(decoder: Decoder) -> bool:
    """Only then do its features go to disk, since the cache would miss an edit of other code."""
    return type(decoder).__module__.startswith("earnet.")
