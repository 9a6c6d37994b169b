"""Dynamic stopping: a window ends at the first length that makes its decoder sure."""

from torch import Tensor

from earnet.data.cutter import Cutter
from earnet.data.quality.faults import OUTSIDE
from earnet.decoders.contract import Contract
from earnet.decoders.scoring import each_window


def stopped(decoder: Contract, windows: list[Tensor]) -> list[Tensor]:
    """End each whole window `(channels, lead + times)` where a `Stopper` would have ended it."""
    windows = list(windows)
    for seconds in decoder.stops:
        end = decoder.spec.n_lead + round(seconds * decoder.sfreq)
        longer = [row for row, window in enumerate(windows) if window.shape[-1] > end]
        outputs = each_window(decoder, [windows[row][:, :end] for row in longer], decoder.device)
        for row, output in zip(longer, outputs, strict=True):
            if decoder.is_sure(output):
                windows[row] = windows[row][:, :end]
    return windows


class Stopper:
    """Each length is cut as a window of its own, so that no later sample has a say in it."""

    def __init__(self, decoder: Contract, cutter: Cutter) -> None:
        self.decoder = decoder
        self.cutter = cutter
        self._onset, self._unsure = 0.0, 0.0  # the latest window, and its longest length tried

    def length(self, onset: float, duration: float) -> float:
        """The seconds that a window needs: all, unless the samples so far already decide it."""
        if onset != self._onset:
            self._onset, self._unsure = onset, 0.0
        for seconds in (s for s in self.decoder.stops if self._unsure < s < duration):
            window = self.cutter.window(onset, seconds)
            if not isinstance(window, str):
                if self.decoder.is_sure(
                    each_window(self.decoder, [window], self.decoder.device)[0]
                ):
                    return seconds
            elif window == OUTSIDE.reason:
                break
            self._unsure = seconds
        return duration
