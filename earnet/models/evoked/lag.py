"""How much later one average waveform comes than another."""

from typing import NamedTuple

import torch
from torch import Tensor

from earnet.signal.bank import FilterBank

SHARP_BAND = (2.0, 15.0)  # Hz; slower waves blur a lag, and faster ones are mostly noise
LONGEST = 0.35  # of the window
CLEAR, ALIKE = 2.5, 0.6  # an average's power over its error's; the correlation at the best lag


class Average(NamedTuple):
    """Of trials of any class, made for finding lags."""

    wave: Tensor  # (channels, times)
    clarity: float  # its power over that of its error; about 1 where there is no response

    @classmethod
    def of(cls, trials: Tensor, sfreq: float) -> "Average":
        """Average `(trials, channels, times)`, sampled at `sfreq` Hz.

        Each trial's channel counts the same, however loud it is.
        """
        x = trials.double()
        band = (SHARP_BAND[0], min(SHARP_BAND[1], 0.45 * sfreq))
        if x.shape[-1] > sfreq / 4 + 16:
            x = FilterBank([band], sfreq, order=2, zero_phase=True)(x)[:, 0]
        x = x - x.mean(-1, keepdim=True)
        x = x / x.square().mean(-1, keepdim=True).sqrt().clamp(min=1e-12)
        wave = x.mean(0)
        error = (x - wave).square().sum() / max(1, len(x) * (len(x) - 1))
        return cls(wave, float(wave.square().sum() / error.clamp(min=1e-12)) * (len(x) > 2))

    def lag_behind(self, template: Tensor, sfreq: float) -> float | None:
        """Return the lag in seconds behind `template`, `(channels, times)`.

        It is None if this average is mostly noise, or unlike the template at any lag.
        """
        reach = round(LONGEST * template.shape[-1])
        padded = torch.nn.functional.pad(self.wave, (reach, reach))
        products = torch.nn.functional.conv1d(padded[None], template[None])[0, 0]
        # Noise in this average lowers its correlation with any template.
        response = self.wave.norm() * max(0.0, 1 - 1 / max(self.clarity, 1e-12)) ** 0.5
        if self.clarity < CLEAR or products.max() < ALIKE * response * template.norm():
            return None
        return (int(products.argmax()) - reach) / sfreq
