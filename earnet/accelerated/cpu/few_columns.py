"""A matrix product with few columns, summed in float64 whatever the rows' precision."""

import numba
import numpy as np

from earnet.accelerated.cpu import COMPILE


@numba.njit(nogil=True, **COMPILE)
def times_columns(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """`rows @ columns.T`, four columns at a time so that each row is converted less often."""
    product, last = np.empty((len(rows), len(columns))), len(columns) - 1
    for i in range(len(rows)):
        for a in range(0, len(columns), 4):
            b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
            p = q = r = s = 0.0
            for k in range(rows.shape[1]):
                value = np.float64(rows[i, k])
                p, q = p + value * columns[a, k], q + value * columns[b, k]
                r, s = r + value * columns[c, k], s + value * columns[d, k]
            product[i, a], product[i, b], product[i, c], product[i, d] = p, q, r, s
    return product
