"""The reservoir's whole recurrence in one fused loop, with sparse weights."""

from typing import Any

import numpy as np

from earnet.accelerated.cpu import LANES
from earnet.accelerated.cpu.simd import at, clip, load, store, transpose, zeros
from earnet.support.compiling import compiled, without_allocation

BUNDLE = 4  # links that are summed apart, so that no sum waits for another
UNIT_STARTS = LANES * np.arange(LANES)


@compiled()
def run(
    weights: np.ndarray,
    drives: np.ndarray,
    settings: np.ndarray,
    lengths: np.ndarray,
    start: np.ndarray,
    states: np.ndarray,
) -> None:
    """Fill one reservoir's `states`, `(lanes, times, units)`, from `start`.

    A lane is one sequence under one setting, and the sequence changes fastest. `drives` is
    `(sequences or lanes, times, units)`. `settings` is `(3, settings)`: leak, radius, input scale.
    `weights` is `(units, units)`, `start` is `(lanes, units)`, and `lengths` is `(sequences,)`, in
    steps. Lanes run side by side in SIMD registers. There must be `LANES` units or more.
    """
    n_lanes, n_times, units = states.shape
    bounds, columns, links = _compressed_rows(weights)
    x, following, drive = [np.zeros((units, LANES), np.float32) for _ in range(3)]
    lane_settings = np.zeros((3, LANES), np.float32)
    for first in range(0, n_lanes, LANES):
        lanes = np.minimum(first + np.arange(LANES), n_lanes - 1)  # spare ones repeat the last
        settings_of, sequences = np.divmod(lanes, len(lengths))
        for lane, i in np.ndindex(LANES, 3):
            lane_settings[i, lane] = settings[i, settings_of[lane]]
        inputs, outputs = lanes % len(drives) * n_times * units, lanes * n_times * units
        _into_lanes(start, lanes * units, 0, x)
        for t in range(n_times):
            for lane in range(LANES):
                if t >= lengths[sequences[lane]]:
                    lane_settings[0, lane] = 0
            _into_lanes(drives, inputs, t * units, drive)
            _step(bounds, columns, links, lane_settings, drive, x, following)
            x, following = following, x
            _out_of_lanes(x, states, outputs, t * units)


def sample(dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """Give the loop's last states of a random reservoir and NumPy's, each `(sequences, units)`."""
    rng = np.random.default_rng(0)
    units = LANES + 3
    settings = np.array([[0.4], [0.9], [1.5]], dtype)
    weights = (rng.standard_normal((units, units)) * (rng.random((units, units)) < 0.4)).astype(
        dtype
    )
    drives = rng.standard_normal((3, 4, units)).astype(dtype)
    x = np.zeros((3, units), dtype)
    run(weights, drives, settings, np.full(3, 4), x, states := np.empty_like(drives))
    for drive in drives.swapaxes(0, 1):
        x = 0.6 * x + 0.4 * np.tanh(0.9 * x @ weights.T + 1.5 * drive)
    return states[:, -1], x


@without_allocation
def _into_lanes(source: np.ndarray, starts: np.ndarray, offset: int, x: np.ndarray) -> None:
    for block in range(0, len(x), LANES):
        i = min(block, len(x) - LANES)  # the last block overlaps the one before
        transpose(source, starts, offset + i, x, UNIT_STARTS, i * LANES)


@without_allocation
def _out_of_lanes(x: np.ndarray, target: np.ndarray, starts: np.ndarray, offset: int) -> None:
    for block in range(0, len(x), LANES):
        i = min(block, len(x) - LANES)
        transpose(x, UNIT_STARTS, i * LANES, target, starts, offset + i)


@without_allocation
def _step(
    bounds: np.ndarray,
    columns: np.ndarray,
    links: np.ndarray,
    settings: np.ndarray,
    drive: np.ndarray,
    x: np.ndarray,
    following: np.ndarray,
) -> None:
    """Write the state after `x` to `following`. Both, like `drive`, are `(units, LANES)`."""
    leak, radius, scale = (
        load(settings, (0, 0), LANES),
        load(settings, (1, 0), LANES),
        load(settings, (2, 0), LANES),
    )
    for i in range(len(x)):
        a = b = c = d = zeros(x, LANES)
        for bundle in range(bounds[i], bounds[i + 1]):
            k = BUNDLE * bundle
            a = a + at(links, (k,)) * load(x, (columns[k], 0), LANES)
            b = b + at(links, (k + 1,)) * load(x, (columns[k + 1], 0), LANES)
            c = c + at(links, (k + 2,)) * load(x, (columns[k + 2], 0), LANES)
            d = d + at(links, (k + 3,)) * load(x, (columns[k + 3], 0), LANES)
        store(following, (i, 0), radius * ((a + b) + (c + d)) + scale * load(drive, (i, 0), LANES))
    for i in range(len(x)):
        state = load(x, (i, 0), LANES)
        store(following, (i, 0), state + leak * (_tanh(load(following, (i, 0), LANES)) - state))


@compiled()
def _compressed_rows(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the bounds `(units + 1,)`, and the flat columns and links, of `(units, units)`.

    Bounds count bundles of links. It works without branches, as a live stream pays at every step.
    """
    bounds = np.zeros(len(matrix) + 1, np.uint32)
    n = np.uint64(0)
    # Pages that are never written cost no memory.
    size = matrix.size + BUNDLE * len(matrix)
    columns, links = np.empty(size, np.uint32), np.empty(size, matrix.dtype)
    for i in range(len(matrix)):
        bits = matrix[i].view(np.uint32)
        for j in range(len(bits)):
            columns[n] = j
            n += np.uint64(bits[j] != 0)
        for link in range(BUNDLE * bounds[i], np.int64(n)):
            links[link] = matrix[i, columns[link]]
        while n % np.uint64(BUNDLE):
            columns[n], links[n] = i, 0
            n += np.uint64(1)
        bounds[i + 1] = n // np.uint64(BUNDLE)
    return bounds, columns, links


@compiled(inline="always")
def _tanh(a: Any) -> Any:
    """To float32 precision, and unlike libm's it vectorises.

    `p / q` is Lambert's continued fraction for `tanh(a / 2)`, and the last line doubles the angle.
    """
    half = clip(0.5 * a, -4.9, 4.9)
    s = half * half
    p = half * (135135 + s * (17325 + s * (378 + s)))
    q = 135135 + s * (62370 + s * (3150 + s * 28))
    return 2 * p * q / (p * p + q * q)
