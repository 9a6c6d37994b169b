"""A study's windows as a device with fewer electrodes would give them."""

import copy
from dataclasses import replace
from typing import Any, Protocol, runtime_checkable

import numpy as np
import torch
from torch import Tensor

from earnet.data.datamodule import StudyData
from earnet.data.windows import FeatureWindows, Windows
from earnet.study_base.design.search import Design


@runtime_checkable
class SharesFeatures(Protocol):
    """A decoder whose features of some channels are a part of those of all."""

    def features_of_channels(self, features: Tensor, places: list[int]) -> Tensor:
        """From the features `(windows, ...)` of all channels, give those of these places."""


class Devices:
    """`data` has a channel for each electrode."""

    def __init__(self, study: Any, data: StudyData) -> None:
        self.data = data
        ear = slice(len(data.spec.ear))
        self.alive = np.array([x[ear].any(1).numpy() for x in data.windows.signals])
        decoders = [fit.decoder for fit in study.unfitted([study.listed[study.leader]])]
        self.sharer = next(
            (decoder for decoder in decoders if isinstance(decoder, SharesFeatures)), None
        )
        if self.sharer and not data.spec.n_lead:  # a lead may have to be blanked in the samples
            store = (study if data is study.data else study.on_data(data)).feature_store
            features = store.inputs(self.sharer, data.windows, data.spec.rows(ear), data.windows)
            self.features = torch.stack(features.signals)
        else:
            self.sharer = None

    def of(self, design: Design, rows: np.ndarray) -> tuple[StudyData, np.ndarray]:
        """Give the windows at those of `rows` in which the device has a live channel.

        `rows`, `(windows,)`, are places in the table. Those that were kept are returned too.
        """
        data = self.data
        montage = design.montage
        places = [*map(data.spec.ear.index, design.electrodes)]
        patterns, kinds = np.unique(self.alive[rows][:, places], axis=0, return_inverse=True)
        kept = np.array([montage.live(pattern).any() for pattern in patterns])[kinds.ravel()]
        rows, kinds = rows[kept], kinds.ravel()[kept]
        table = data.windows.table.iloc[rows].reset_index(drop=True)
        view = copy.copy(data)
        view.spec = replace(data.spec, ear=[*design.electrodes], bipolar=None)
        view.spec = replace(view.spec, reference=design.scheme)
        view.guards = False  # the main result has said which windows count
        if self.sharer and not design.scheme:
            features = self.sharer.features_of_channels(self.features[rows], places)
            view.windows = FeatureWindows(table, list(features))
            return view, rows
        weights = [
            torch.tensor(montage.apply(np.eye(len(places)), pattern)) for pattern in patterns
        ]
        signals = [data.windows.signals[row] for row in rows]
        n_ear = len(data.spec.ear)
        # Scalp channels and talkers follow the ear's, and stay as they are.
        mixed = [
            torch.cat([weights[kind].to(x.dtype) @ x[places], x[n_ear:]])
            for x, kind in zip(signals, kinds, strict=True)
        ]
        view.windows = Windows(table, mixed)
        return view, rows
