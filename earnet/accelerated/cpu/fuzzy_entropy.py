"""The sums over all pairs of templates that fuzzy entropy needs, fused for the CPU."""

from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from earnet.accelerated.threads import spread
from earnet.support.compiling import compiled

# Seven multiply-adds stand in for exp(-d^2): start at d * STRETCH, square and add each of C1 to C6
# in turn, square, and scale by GAIN. A least-squares fit, good to 4e-7 for d <= 4.
STRETCH, GAIN = 0.160504294022, 0.685092064281
C1, C2, C3, C4, C5, C6 = map(
    np.float32,
    [-0.610281408, 0.515528977, 0.383576453, -0.324159712, -0.00246860087, -2.05911165e-05],
)
FARTHEST = np.float32(4 * STRETCH)


def run(steps: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Sum `exp(-distance^2)` over pairs of templates of 2 and of 3 samples, to `(rows, 2)`.

    Each argument is `(rows, templates)`.
    A template of 2 is `(-step, step)`, and one of 3 is `(low, -low - high, high)`.
    """
    sums = np.empty((len(steps), 2))

    def fill(rows: slice) -> None:
        pairs = np.empty((*low[rows].shape, 2), "<f4")
        pairs[..., 0], pairs[..., 1] = STRETCH * high[rows], STRETCH * low[rows]
        # Two float32 read as one float64 sort by the second, several times faster than by argsort.
        pairs.view("<f8")[..., 0].sort()
        sums[rows] = _sums(steps[rows], pairs)

    spread(fill, len(steps))
    return sums


def sample(dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """Give the loop's sums for one random row and SciPy's, each `(2,)`."""
    steps, low, high = np.random.default_rng(0).standard_normal((3, 1, 150)).astype(dtype)
    templates = steps.T, np.concatenate([low, -low - high, high]).T
    expected = [np.exp(-(pdist(points, "chebyshev") ** 2)).sum() for points in templates]
    return run(steps, low, high)[0], np.array(expected)


@compiled()
def _sums(steps: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Give `(rows, 2)` from steps `(rows, templates)` and sorted pairs `(rows, templates, 2)`."""
    sums = np.empty((len(steps), 2))
    for row in range(len(steps)):
        sums[row, 0] = _on_a_line(steps[row])
        sums[row, 1] = GAIN * _in_a_plane(pairs[row])
    return sums


@compiled(fastmath=True)  # inputs are finite, and a SIMD maximum needs to know
def _on_a_line(x: np.ndarray) -> float:
    """Sum the similarities of all pairs in `(templates,)`.

    A Gaussian is a short Fourier series, whose terms factor, so this takes linear time.
    """
    period = x.max() - x.min() + 5.0
    omega = 2 * np.pi / period
    turn_real, turn_imaginary = np.cos(omega * x), np.sin(omega * x)
    real = np.ones(len(x))
    imaginary = np.zeros(len(x))
    total = float(len(x)) ** 2
    for k in range(1, int(10 / omega) + 2):
        sum_real = sum_imaginary = 0.0
        for i in range(len(x)):
            a = real[i] * turn_real[i] - imaginary[i] * turn_imaginary[i]
            b = real[i] * turn_imaginary[i] + imaginary[i] * turn_real[i]
            real[i], imaginary[i] = a, b
            sum_real += a
            sum_imaginary += b
        total += 2 * np.exp(-((k * omega) ** 2) / 4) * (sum_real**2 + sum_imaginary**2)
    return (total * np.sqrt(np.pi) / period - len(x)) / 2


@compiled(fastmath=True)
def _in_a_plane(pairs: np.ndarray) -> float:
    """Sum the similarities of all pairs in `(templates, 2)`, which is sorted by its second column.

    Four templates at a time meet all later ones, which keeps the multipliers busy.
    """
    a, c = pairs[:, 1].copy(), pairs[:, 0].copy()
    b = -a - c
    total = 0.0
    reach = 0
    count = len(a)
    for i in range(count):
        for j in range(i + 1, min(count, i - i % 4 + 4)):
            total += _similarity(a[j] - a[i], b[i] - b[j], c[i] - c[j])
    for i in range(0, count - 4, 4):
        while reach < count and a[reach] - a[i + 3] < FARTHEST:
            reach += 1
        a0, a1, a2, a3 = a[i], a[i + 1], a[i + 2], a[i + 3]
        b0, b1, b2, b3 = b[i], b[i + 1], b[i + 2], b[i + 3]
        c0, c1, c2, c3 = c[i], c[i + 1], c[i + 2], c[i + 3]
        later_a, later_b, later_c = a[i + 4 : reach], b[i + 4 : reach], c[i + 4 : reach]
        partial = np.float32(0)
        for j in range(len(later_a)):
            x, y, z = later_a[j], later_b[j], later_c[j]
            partial += (
                _similarity(x - a0, b0 - y, c0 - z)
                + _similarity(x - a1, b1 - y, c1 - z)
                + _similarity(x - a2, b2 - y, c2 - z)
                + _similarity(x - a3, b3 - y, c3 - z)
            )
        total += float(partial)
    return total


@compiled(inline="always", fastmath=True)
def _similarity(rise: Any, fall: Any, other_fall: Any) -> Any:
    """The rise is the sum of the falls and not negative, so no absolute value is needed."""
    distance = max(rise, max(fall, other_fall))
    p = min(distance, FARTHEST)
    p = p * p + C1
    p = p * p + C2
    p = p * p + C3
    p = p * p + C4
    p = p * p + C5
    p = p * p + C6
    return p * p
