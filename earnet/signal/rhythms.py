"""The bands of the brain's usual rhythms."""

from collections.abc import Sequence
from itertools import pairwise

from earnet.support.errors import EarnetError

EDGES = (1, 4, 6, 8, 10, 13, 16, 20, 26, 34, 45)  # Hz; the mains lies above them
FRAME_SECONDS = 1.0  # over which a band's power is taken


def bands_within(band: Sequence[float], seconds: float) -> list[tuple[float, float]]:
    """`EDGES`, cut or stretched to `band`, and thinned until a window resolves each band."""
    low, high = band
    edges = [low]
    resolution = 1 / min(seconds, FRAME_SECONDS)
    for edge in EDGES:
        if edges[-1] + resolution <= edge <= high - resolution:
            edges.append(edge)
    if high - low < resolution:
        raise EarnetError(
            f"Windows of {seconds:g} s cannot resolve {low:g}-{high:g} Hz. Widen data.band."
        )
    return list(pairwise([*edges, high]))
