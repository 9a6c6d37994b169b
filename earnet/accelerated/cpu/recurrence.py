"""The reservoir's whole recurrence in one fused loop, with sparse weights."""

import numba
import numpy as np

from earnet.accelerated.cpu import COMPILE

NARROW = 8  # so few lanes are too short for SIMD loops, and are summed in registers


@numba.njit(parallel=True, **COMPILE)
def run_sparse(
    weights: np.ndarray,
    drives: np.ndarray,
    settings: np.ndarray,
    lengths: np.ndarray,
    start: np.ndarray,
    states: np.ndarray,
) -> None:
    """Fill `states`, `(reservoirs, lanes, times, units)`, from `start`.

    A lane is one sequence under one setting, and `settings` is its leak, radius and input scale,
    `(3, lanes)`. Lanes run side by side in SIMD registers, in blocks that all have the same
    `drives`, `(reservoirs, times, units, block)`.
    """
    n_reservoirs, n_lanes, n_times, units = states.shape
    block = drives.shape[3]
    n_blocks = (n_lanes + block - 1) // block
    for job in numba.prange(n_reservoirs * n_blocks):
        r, first = job // n_blocks, job % n_blocks * block
        own = slice(first, min(first + block, n_lanes))
        bounds, columns, links = _compressed_rows(weights[r])
        leak, radius, scale = (
            settings[0, own].copy(),
            settings[1, own].copy(),
            settings[2, own].copy(),
        )
        ends, width = lengths[own], len(leak)
        x = np.zeros((units, max(width, NARROW)), start.dtype)
        x[:, :width] = start[r, own].T
        following, echo = x.copy(), np.empty_like(x[0])
        for t in range(n_times):
            leak[ends <= t] = 0
            for i in range(units):
                if width <= NARROW:
                    _narrow_echo(echo, x, links, columns, bounds[i], bounds[i + 1])
                else:
                    echo[:] = 0
                    for link in range(bounds[i], bounds[i + 1]):
                        weight, j = links[link], columns[link]
                        for lane in range(width):
                            echo[lane] += weight * x[j, lane]
                for lane in range(width):
                    target = _tanh(radius[lane] * echo[lane] + scale[lane] * drives[r, t, i, lane])
                    following[i, lane] = x[i, lane] + leak[lane] * (target - x[i, lane])
            x, following = following, x
            for lane in range(width):
                state = states[r, first + lane, t]
                for i in range(units):
                    state[i] = x[i, lane]


@numba.njit(inline="always", **COMPILE)
def _narrow_echo(
    echo: np.ndarray, x: np.ndarray, links: np.ndarray, columns: np.ndarray, first: int, end: int
) -> None:
    a = b = c = d = e = f = g = h = np.float32(0)
    for link in range(first, end):
        w, j = links[link], columns[link]
        a, b, c, d = a + w * x[j, 0], b + w * x[j, 1], c + w * x[j, 2], d + w * x[j, 3]
        e, f, g, h = e + w * x[j, 4], f + w * x[j, 5], g + w * x[j, 6], h + w * x[j, 7]
    echo[0], echo[1], echo[2], echo[3], echo[4], echo[5], echo[6], echo[7] = a, b, c, d, e, f, g, h


@numba.njit(**COMPILE)
def _compressed_rows(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Without branches, because a live stream pays for this at every step."""
    bounds, n = np.zeros(len(matrix) + 1, np.uint64), np.uint64(0)
    # Pages that are never written cost no memory.
    columns, links = np.empty(matrix.size, np.uint32), np.empty(matrix.size, matrix.dtype)
    for i in range(len(matrix)):
        bits = matrix[i].view(np.uint32)
        for j in range(len(bits)):
            columns[n] = j
            n += np.uint64(bits[j] != 0)
        bounds[i + 1] = n
        for link in range(bounds[i], n):
            links[link] = matrix[i, columns[link]]
    return bounds, columns, links


@numba.njit(inline="always", **COMPILE)
def _tanh(a: np.float32) -> np.float32:
    """To float32 precision, and unlike libm's it vectorises.

    `p / q` is Lambert's continued fraction for `tanh(a / 2)`, and the last line doubles the angle.
    """
    f = np.float32
    half = min(max(f(0.5) * a, f(-4.9)), f(4.9))
    s = half * half
    p = half * (f(135135) + s * (f(17325) + s * (f(378) + s)))
    q = f(135135) + s * (f(62370) + s * (f(3150) + s * f(28)))
    return f(2) * p * q / (p * p + q * q)
