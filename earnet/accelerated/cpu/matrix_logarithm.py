"""Logarithms of many small positive definite matrices, side by side in SIMD registers.

An eigensolver branches on its matrix, and these steps do not. Reflections make each matrix
tridiagonal, `T`. Then `log T` is the integral of `(T - I) (t T + (1 - t) I)^-1` over t from 0 to 1,
by Gauss-Legendre quadrature, whose inverses take `n^2` steps each. Arrays end in an axis of lanes.
"""

import numpy as np
from scipy.special import roots_sh_legendre

from earnet.accelerated.cpu.simd import LINE_BYTES, at, load, sqrt, store, zeros
from earnet.accelerated.threads import spread
from earnet.support.compiling import compiled, without_allocation

LANES = 16
ORDERS = np.array([6, 8, 10, 12, 14, 17, 20, 24, 29, 35, 42, 50, 64, 80, 112, 160, 256, 400])
NODES, WEIGHTS = np.concatenate([roots_sh_legendre(order) for order in ORDERS], axis=1)
DIGITS = 27.6  # the quadrature's error is about exp(-DIGITS)
FIRSTS = np.cumsum(ORDERS) - ORDERS


def run(matrices: np.ndarray, whiteners: np.ndarray) -> np.ndarray:
    """Give `log(W C W)` in the shape of `matrices` C, `(count, bands, n, n)`.

    The `whiteners` W are symmetric, `(bands, n, n)`.
    A matrix gives NaN if it is not positive definite, or if its condition is beyond about 1e7.
    """
    out = np.empty_like(matrices)
    n_jobs = -(-len(matrices) // LANES) * len(whiteners)
    n = matrices.shape[-1]

    def fill(jobs: slice) -> None:
        memory = np.empty((2 * n + 5) * n * LANES + 8)
        aligned = memory[-memory.ctypes.data % LINE_BYTES // 8 :][: len(memory) - 8]
        a, b, rows = np.split(aligned.reshape(-1, n, LANES), [n, 2 * n])
        _fill(matrices, whiteners, out, jobs.start, jobs.stop, a, b, rows)

    spread(fill, n_jobs)
    return out


def sample(dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """Give the loop's logarithms of random matrices and NumPy's, each `(count, 1, n, n)`."""
    rows = np.random.default_rng(0).standard_normal((LANES + 1, 1, 5, 9)).astype(dtype)
    matrices = rows @ rows.swapaxes(2, 3)
    whitener = np.eye(5, dtype=dtype) + 0.1
    values, axes = np.linalg.eigh(whitener @ matrices @ whitener)
    return run(matrices, whitener[None]), axes * np.log(values)[..., None, :] @ axes.swapaxes(2, 3)


@compiled(inline="always")
def _get(a: np.ndarray, i: int, j: int) -> np.ndarray:
    return load(a, (i, j, 0), LANES)


@without_allocation
def _fill(
    matrices: np.ndarray,
    whiteners: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
    a: np.ndarray,
    b: np.ndarray,
    rows: np.ndarray,
) -> None:
    """Do the jobs from `start` to `stop`, each `LANES` matrices of one band.

    `a` and `b`, `(n, n, LANES)`, and `rows`, `(5, n, LANES)`, are working memory.
    """
    count, n_bands, n, _ = matrices.shape
    for job in range(start, stop):
        band = job % n_bands
        first = job // n_bands * LANES
        for lane in range(LANES):  # spare ones repeat the last matrix
            source = min(first + lane, count - 1)
            for i in range(np.uint64(n)):
                for j in range(np.uint64(n)):
                    a[i, j, np.uint64(lane)] = at(matrices, (source, band, i, j))
        _transposed_product(whiteners[band], a, b, False)
        _transposed_product(whiteners[band], b, a, True)
        _tridiagonalise(a, rows)
        _tridiagonal_logarithm(rows, b)
        for k in range(n - 3, -1, -1):
            _reflect(b, a, k, 0, rows)
        for lane in range(min(LANES, count - first)):
            target = out[first + lane, band]
            for i in range(np.uint64(n)):
                for j in range(i, np.uint64(n)):
                    target[i, j] = target[j, i] = at(b, (i, j, lane))


@without_allocation
def _transposed_product(w: np.ndarray, a: np.ndarray, out: np.ndarray, upper: bool) -> None:
    """Write `out = (w a)'`, three rows of `w` at a time; with `upper`, perhaps only that triangle.

    `w` is `(n, n)`, and `a` and `out` are `(n, n, LANES)`.
    """
    n = len(w)
    for j in range(n):
        for i in range(j if upper else 0, n, 3):
            second, third = min(i + 1, n - 1), min(i + 2, n - 1)
            x = y = z = zeros(a, LANES)
            for k in range(n):
                entry = _get(a, k, j)
                x, y = x + at(w, (i, k)) * entry, y + at(w, (second, k)) * entry
                z = z + at(w, (third, k)) * entry
            store(out, (j, i, 0), x)
            store(out, (j, second, 0), y)
            store(out, (j, third, 0), z)


@without_allocation
def _tridiagonalise(a: np.ndarray, rows: np.ndarray) -> None:
    """Put T's diagonal in `rows[0]`, and what lies beside it in `rows[1]`.

    Row k of `a` keeps the vector v of the reflection `I - v v'`, to the right of its diagonal.
    """
    n = len(a)
    for k in range(n - 2):
        squares = zeros(a, LANES)
        for j in range(k + 1, n):
            squares = squares + _get(a, k, j) * _get(a, k, j)
        store(rows, (1, k, 0), sqrt(squares))
        for lane in range(LANES):  # this sign avoids cancellation
            rows[1, k, lane] = np.copysign(rows[1, k, lane], -a[k, k + 1, lane])
        beside = _get(rows, 1, k)
        leading = _get(a, k, k + 1)
        scale = 1 / sqrt(squares - beside * leading + 1e-300)
        store(a, (k, k + 1, 0), leading - beside)
        for j in range(k + 1, n):
            store(a, (k, j, 0), scale * _get(a, k, j))
        _reflect(a, a, k, k + 1, rows)
    for k in range(n):
        store(rows, (0, k, 0), _get(a, k, k))
    if n > 1:
        store(rows, (1, n - 2, 0), _get(a, n - 2, n - 1))
    store(rows, (1, n - 1, 0), zeros(a, LANES))


@without_allocation
def _reflect(m: np.ndarray, vectors: np.ndarray, k: int, top: int, rows: np.ndarray) -> None:
    """Apply reflection k to both sides of the upper triangle of `m`, from the row `top` down."""
    n = len(m)
    half = zeros(m, LANES)
    for i in range(top, k + 1):  # these rows feel it from the right alone
        total = zeros(m, LANES)
        for j in range(k + 1, n):
            total = total + _get(m, i, j) * _get(vectors, k, j)
        for j in range(k + 1, n):
            store(m, (i, j, 0), _get(m, i, j) - total * _get(vectors, k, j))
    for i in range(k + 1, n):
        total = zeros(m, LANES)
        for j in range(k + 1, n):
            total = total + _get(m, min(i, j), max(i, j)) * _get(vectors, k, j)
        store(rows, (2, i, 0), total)
        half = half + 0.5 * total * _get(vectors, k, i)
    for i in range(k + 1, n):
        store(rows, (2, i, 0), _get(rows, 2, i) - half * _get(vectors, k, i))
    for i in range(k + 1, n):
        v, w = _get(vectors, k, i), _get(rows, 2, i)
        for j in range(i, n):
            store(m, (i, j, 0), _get(m, i, j) - v * _get(rows, 2, j) - w * _get(vectors, k, j))


@without_allocation
def _invert(rows: np.ndarray, t: float) -> None:
    """For `X = (t T + (1 - t) I)^-1`, put its diagonal in `rows[2]` and ratios in `rows[3]`.

    Above the diagonal, `X[i, j] = rows[3, i] * X[i + 1, j]`.
    """
    n = rows.shape[1]
    carried = zeros(rows, LANES)
    for i in range(n):
        inverse = 1 / (t * _get(rows, 0, i) + (1 - t) + carried)
        beside = t * _get(rows, 1, i)
        store(rows, (2, i, 0), inverse)
        store(rows, (3, i, 0), 0 - beside * inverse)
        carried = 0 - beside * beside * inverse
    for i in range(n - 2, -1, -1):
        ratio = _get(rows, 3, i)
        store(rows, (2, i, 0), _get(rows, 2, i) + ratio * ratio * _get(rows, 2, i + 1))


@without_allocation
def _balance(rows: np.ndarray) -> int:
    """Scale T so that its eigenvalues lie evenly about 1. Gives the place in `ORDERS` needed.

    `rows[4, 0]` gets the logarithm of each scale, or NaN where no order will do.
    """
    _invert(rows, 1.0)
    rung = 0
    for lane in range(LANES):
        greatest = trace = before = 0.0
        for i in range(rows.shape[1]):  # Gershgorin bounds the greatest, and the trace the least
            after = abs(rows[1, i, lane])
            inverse = rows[2, i, lane]
            greatest, before = max(greatest, rows[0, i, lane] + before + after), after
            trace += inverse if inverse > 0 else np.nan
        root = np.sqrt(np.sqrt(greatest * trace))
        order = DIGITS / (4 * np.arctanh(min(1 / root, 0.99)))
        scale = np.sqrt(greatest / trace)
        is_sound = trace > 0 and order <= ORDERS[-1]
        rows[4, 0, lane] = np.log(scale) if is_sound else np.nan
        while is_sound and ORDERS[rung] < order:
            rung += 1
        for i in range(rows.shape[1]):
            rows[0, i, lane] *= 1 / scale
            rows[1, i, lane] *= 1 / scale
    return rung


@without_allocation
def _tridiagonal_logarithm(rows: np.ndarray, out: np.ndarray) -> None:
    """Fill the upper triangle of `out`. Each node adds `weight / t * (I - X)`."""
    rung = _balance(rows)
    n = len(out)
    diagonal = _get(rows, 4, 0)
    first = FIRSTS[rung]
    for i in range(n):
        for j in range(i, n):
            store(out, (i, j, 0), zeros(out, LANES))
    for node in range(first, first + ORDERS[rung]):
        _invert(rows, NODES[node])
        share = WEIGHTS[node] / NODES[node]
        diagonal = diagonal + share
        for j in range(n):
            value = share * _get(rows, 2, j)
            store(out, (j, j, 0), _get(out, j, j) - value)
            for i in range(j - 1, -1, -1):
                value = value * _get(rows, 3, i)
                store(out, (i, j, 0), _get(out, i, j) - value)
    for j in range(n):
        store(out, (j, j, 0), _get(out, j, j) + diagonal)
