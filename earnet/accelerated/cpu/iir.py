"""Second-order sections on the CPU, with many signals side by side in SIMD registers."""

import numpy as np
import scipy.signal

from earnet.accelerated.threads import spread
from earnet.support.compiling import compiled

LANES, TILE = 32, 64  # a tile of float64 stays in the first-level cache


def run(
    signal: np.ndarray, sections: np.ndarray, state: np.ndarray, reverse: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Give the output `(batch, bands, channels, times)` and the next state.

    As in `earnet.signal.sections`, `signal` is `(batch, bands or 1, channels, times)`, `sections`
    is `(bands, sections, 6)`, and a state is `(batch, bands, channels, sections, 2)`.
    """
    shape = state.shape[:3]
    n_times = signal.shape[-1]
    numbers = np.arange(signal.size // n_times).reshape(signal.shape[:3])
    source_of = np.broadcast_to(numbers, shape).flatten()
    lanes = min(LANES, len(source_of))

    def in_lanes(values: np.ndarray) -> np.ndarray:
        """Turn `(batch, bands, channels, sections, n)` into `(blocks, sections, n, lanes)`.

        The first three axes may broadcast. Zeros fill the last block.
        """
        rows = np.broadcast_to(values, shape + values.shape[3:]).reshape(-1, *values.shape[3:])
        rows = np.concatenate([rows, np.zeros((-len(rows) % lanes, *rows.shape[1:]))])
        return rows.reshape(-1, lanes, *rows.shape[1:]).transpose(0, 2, 3, 1).copy()

    taps = in_lanes(sections[None, :, None])
    memory = in_lanes(state)
    out = np.empty((len(source_of), n_times), signal.dtype)
    sources = np.ascontiguousarray(signal).reshape(-1, n_times)

    def run_blocks(part: slice) -> None:
        for block in range(part.start, part.stop):
            rows = slice(block * lanes, (block + 1) * lanes)
            _run_block(sources, source_of[rows], taps[block], memory[block], out[rows], reverse)

    spread(run_blocks, len(taps))
    memory = memory.transpose(0, 3, 1, 2).reshape(-1, *state.shape[3:])[: len(out)]
    return out.reshape(*shape, n_times), memory.reshape(state.shape)


def sample(dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """Give the loop's output for a random signal and SciPy's, each `(1, 1, channels, times)`."""
    signal = np.random.default_rng(0).standard_normal((1, 1, LANES + 3, TILE + 9)).astype(dtype)
    sections = np.array([[0.2, 0.4, 0.2, 1, -0.4, 0.2], [1, 0, -1, 1, -1.2, 0.5]])
    filtered = run(signal, sections[None], np.zeros((*signal.shape[:3], 2, 2)), False)[0]
    return filtered, scipy.signal.sosfilt(sections, signal)


@compiled()
def _run_block(
    sources: np.ndarray,
    source_of: np.ndarray,
    taps: np.ndarray,
    memory: np.ndarray,
    out: np.ndarray,
    reverse: bool,
) -> None:
    """Filter the rows `source_of` of `sources`, `(rows, times)`, into `out`, a row for each.

    `taps` is `(sections, 6, lanes)`, and `memory`, which is updated, is `(sections, 2, lanes)`.
    """
    n_times = out.shape[1]
    lanes = taps.shape[2]
    tile = np.zeros((TILE, lanes))
    for done in range(0, n_times, TILE):
        count = min(TILE, n_times - done)
        start = n_times - done - count if reverse else done
        for lane in range(len(out)):
            source = sources[source_of[lane], start : start + count]
            for t in range(count):
                tile[t, lane] = source[t]
        for section in range(len(taps)):
            tap = taps[section]
            z1 = memory[section, 0]
            z2 = memory[section, 1]
            b0, b1, b2, a1, a2 = tap[0], tap[1], tap[2], tap[4], tap[5]
            for step in range(count):
                row = tile[count - 1 - step if reverse else step]
                for lane in range(lanes):
                    x = row[lane]
                    y = b0[lane] * x + z1[lane]
                    z1[lane] = b1[lane] * x + z2[lane] - a1[lane] * y
                    z2[lane] = b2[lane] * x - a2[lane] * y
                    row[lane] = y
        for lane in range(len(out)):
            target = out[lane, start : start + count]
            for t in range(count):
                target[t] = tile[t, lane]
