"""The confidence below which a window counts as a pause."""

from torch import Tensor


def pause_threshold(probabilities: Tensor, labels: Tensor) -> float:
    """Find the threshold at which the share of hits most exceeds the share of false alarms.

    Args:
        probabilities: that each class is shown, `(windows, classes)`.
        labels: each window's class, `(windows,)`, or -1 for a pause.
    """
    confidence, named = probabilities.max(1)
    is_pause = labels < 0
    gain = (named == labels) / (~is_pause).sum() - is_pause / is_pause.sum()
    levels = confidence.new_tensor(range(100)) / 100
    gains = ((confidence >= levels[:, None]) * gain).sum(1)
    return round(float(levels[gains == gains.max()].median()), 2)
