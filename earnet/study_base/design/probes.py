"""Statistics of the windows from which any subset of electrodes gets its features at once.

A probe stands in for the decoder while electrodes are chosen, since fitting the decoder to each of
hundreds of subsets would take hours.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from earnet.data.datamodule import StudyData
from earnet.data.spec import TARGET
from earnet.signal.resampling import in_band

WAVEFORM_BINS, WAVEFORM_BAND = 12, 12.0  # in a window; the highest frequency in Hz
SPEECH_RATE, SPEECH_BAND, SPEECH_LAGS = 20.0, (1.0, 9.0), 8  # the lags reach 0.35 s


@dataclass(frozen=True)
class Probe:
    """A window gives one row of features, or for speech a row for each moment.

    Args:
        statistics: from `(windows, channels, lead + times)` to what is kept, `(windows, ...)`.
        features: from those, the electrodes' places and a montage `(channels, places)`, to
            `(windows, rows, channels, features)`. NaN stands for a dead channel.
        targets: from those and the windows' table, to `(windows, rows, targets)`.
    """

    statistics: Callable[[Tensor], Tensor]
    features: Callable[[Tensor, list[int], Tensor], Tensor]
    targets: Callable[[Tensor, pd.DataFrame], Tensor]


def probe_for(data: StudyData) -> Probe:
    """Lagged signal for speech, the waveform where a pipeline would read that, or band power."""
    if data.spec.talkers:
        return _speech(data)
    return _waveform(data) if data.usual_front == "none" else _band_power(data)


def _band_power(data: StudyData) -> Probe:
    """The power of any weighted sum of electrodes follows from the band's covariance."""
    spec = data.spec
    bands = data.usual_bands()

    def covariances(windows: Tensor) -> Tensor:
        """Give `(windows, bands, electrodes, electrodes)`."""
        x = windows[:, : len(spec.ear), spec.n_lead :]
        taper = torch.hann_window(x.shape[-1], device=x.device)
        spectra = torch.view_as_real(torch.fft.rfft((x - x.mean(-1, keepdim=True)) * taper))
        bins = np.round(np.array(bands) * x.shape[-1] / spec.sfreq).astype(int).tolist()
        parts = [spectra[:, :, low : max(high, low + 1)].flatten(2) for low, high in bins]
        return torch.stack([part @ part.mT for part in parts], 1) / x.shape[-1] ** 2

    def log_powers(statistics: Tensor, places: list[int], montage: Tensor) -> Tensor:
        """Map `(windows, bands, electrodes, electrodes)` to `(windows, 1, channels, bands)`.

        The montage is `(channels, places)`.
        """
        count = statistics.shape[-1]
        weights = montage.new_zeros(len(montage), count)
        weights[:, places] = montage
        power = statistics.flatten(2) @ (weights[:, :, None] * weights[:, None]).flatten(1).T
        return torch.where(power > 0, power.log(), torch.nan).mT[:, None]

    return Probe(covariances, log_powers, _labels)


def _waveform(data: StudyData) -> Probe:
    spec = data.spec

    def binned(windows: Tensor) -> Tensor:
        """Give `(windows, electrodes, WAVEFORM_BINS)`."""
        x = windows[:, : len(spec.ear)]
        band = [spec.band[0], max(2 * spec.band[0], min(spec.band[1], WAVEFORM_BAND))]
        x = in_band(x, spec.sfreq, band, x.shape[-1])[..., spec.n_lead :]
        return torch.nn.functional.adaptive_avg_pool1d(x, WAVEFORM_BINS)

    def mixed(statistics: Tensor, places: list[int], montage: Tensor) -> Tensor:
        """Map `(windows, electrodes, bins)` to `(windows, 1, channels, bins)`.

        The montage is `(channels, places)`.
        """
        return (montage @ statistics[:, places])[:, None]

    return Probe(binned, mixed, _labels)


def _speech(data: StudyData) -> Probe:
    spec = data.spec
    attended = len(spec.ear + spec.scalp)

    def slowed(windows: Tensor) -> Tensor:
        """Give `(windows, electrodes + 1, times)`. The last row is the attended envelope."""
        x = windows[:, [*range(len(spec.ear)), attended], spec.n_lead :]
        x = in_band(x, spec.sfreq, SPEECH_BAND, round(x.shape[-1] * SPEECH_RATE / spec.sfreq))
        return torch.cat([x[:, :-1], x[:, -1:] / x[:, -1:].std(2, keepdim=True)], 1)

    def lagged(statistics: Tensor, places: list[int], montage: Tensor) -> Tensor:
        """Map `(windows, electrodes + 1, times)` to `(windows, rows, channels, lags)`.

        The montage is `(channels, places)`. There are `times - lags + 1` rows.
        """
        return (montage @ statistics[:, places]).unfold(2, SPEECH_LAGS, 1).transpose(1, 2)

    def envelope(statistics: Tensor, table: pd.DataFrame) -> Tensor:
        """Take the attended envelope, `(windows, rows, 1)`, at each row's first lag.

        `statistics` is `(windows, electrodes + 1, times)`.
        """
        return statistics[:, -1, : statistics.shape[2] - SPEECH_LAGS + 1, None]

    return Probe(slowed, lagged, envelope)


def _labels(statistics: Tensor, table: pd.DataFrame) -> Tensor:
    """Give `(windows, 1, targets)`: the number, or a column for each class.

    A rare class counts as much as any.
    """
    if TARGET in table:
        return statistics.new_tensor(table[TARGET].to_numpy())[:, None, None]
    classes = statistics.new_tensor(pd.get_dummies(table["class_index"]).to_numpy(float))
    return (classes / classes.mean(0).sqrt())[:, None]
