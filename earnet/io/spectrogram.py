"""A first look at one channel: its spectrum in each second, and the seconds that are faulty."""

from typing import NamedTuple

import numpy as np
import scipy  # each part loads at its first use, which speeds up the start

from earnet.io.channels import flat_and_railed


class Spectrogram(NamedTuple):
    """Of one channel, in 1 s Hamming windows that overlap by half."""

    hertz: np.ndarray
    seconds: np.ndarray  # each window's centre
    power: np.ndarray  # (windows, hertz) in uV^2/Hz; NaN where a window is faulty
    faults: dict[str, np.ndarray]  # missing, flat and railed windows

    @classmethod
    def of(cls, microvolts: np.ndarray, sfreq: float, limit: float | None = None) -> "Spectrogram":
        """Compute it from one channel, `(times,)` in microvolts.

        A window is faulty too if it lies more than `limit` microvolts from its mean.
        """
        length = round(sfreq)
        windows = np.lib.stride_tricks.sliding_window_view(microvolts, length)[:: length // 2]
        missing = ~np.isfinite(windows).all(1)
        windows = np.where(missing[:, None], 0, windows)
        flat, railed = flat_and_railed(windows)
        faults = {"missing": missing, "flat": flat & ~missing, "railed": railed & ~flat}
        if limit:
            peaks = np.abs(windows - windows.mean(1, keepdims=True)).max(1)
            faults["too_large"] = (peaks > limit) & ~flat & ~railed
        hertz, power = scipy.signal.periodogram(windows, sfreq, "hamming", detrend="linear")
        power[np.any([*faults.values()], axis=0)] = np.nan
        seconds = (np.arange(len(windows)) * (length // 2) + length / 2) / sfreq
        return cls(hertz[hertz <= 65], seconds, power[:, hertz <= 65], faults)

    def mean_within(self, onset: float, duration: float) -> np.ndarray | None:
        """Give the mean spectrum of the middle nine tenths of a block, `(hertz,)` in uV^2/Hz.

        Give None if that part has no sound window.
        """
        inside = np.abs(self.seconds - onset - duration / 2) <= 0.45 * duration - 0.5 + 1e-6
        power = self.power[inside & ~np.isnan(self.power[:, 0])]
        return power.mean(0) if len(power) else None
