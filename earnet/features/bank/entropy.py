"""EN: entropies and complexity."""

import math
from itertools import product

import numpy as np
import torch

from earnet.features.bank.series import Series, family
from earnet.features.bank.symbols import ordinal_shares
from earnet.features.bank.tools import Outputs, blocks, each, embed, label, on_cpu, shannon, words
from earnet.features.entropy import multiscale_fuzzy_entropy
from earnet.support.compiling import compiled

operation = family("EN")


@operation
def sample_entropy(s: Series) -> Outputs:
    """Richman & Moorman (2000), with templates of 1 to 3 samples, after averaging in blocks."""
    outputs: Outputs = {}
    for scale, r in ((1, 0.2), (2, 0.15), (2, 0.5), (4, 0.3), (7, 0.3)):
        matches = on_cpu(_count_matches, blocks(s.z, scale).mean(2), (2, 3), r)
        name = label("scale{}_r{}_m", (scale, r)) + "{}"
        outputs |= each(name, (1, 2, 3), (matches[:, 0] / matches[:, 1]).log())
    return outputs


@compiled()
def _count_matches(x: np.ndarray, out: np.ndarray, r: float) -> None:
    """Count the pairs that match for m samples, and those of them that match for one more.

    `x` is `(batch, times)`, and `out` is `(batch, 2, 3)`, for m from 1 to 3.
    """
    n = x.shape[1]
    for row in range(len(x)):
        close = np.zeros(n + 3, np.uint8)
        for lag in range(1, n - 1):
            a, b = x[row, :-lag], x[row, lag:]
            count = n - lag
            for i in range(count):
                close[i] = abs(a[i] - b[i]) <= r
            close[count : count + 3] = 0
            one = two = three = four = np.int32(0)
            for i in range(count):
                pair = close[i] & close[i + 1]
                one, two = np.int32(one + close[i]), np.int32(two + pair)
                three = np.int32(three + (pair & close[i + 2]))
                four = np.int32(four + (pair & close[i + 2] & close[i + 3]))
            at_end = 1  # a template that ends the series has no next sample, and does not count
            for m, (short, long) in enumerate(((one, two), (two, three), (three, four))):
                at_end = at_end * close[count - 1 - m] if m < count else 0
                out[row, 0, m] += short - at_end
                out[row, 1, m] += long


@operation
def fuzzy_entropy(s: Series) -> Outputs:
    return each("scale{}", range(1, 11), multiscale_fuzzy_entropy(s.z, scales=10))


@operation
def permutation_entropy(s: Series) -> Outputs:
    return {
        f"order{order}_every{lag}": shannon(ordinal_shares(s.z, order, lag))
        for order, lag in product((3, 5), (1, 2, 3, 5, 8, 12))
    }


@operation
def dispersion_entropy(s: Series) -> Outputs:
    """Rostaghi & Azami (2016): words of 3 symbols, from 5 classes of the normal distribution."""
    classes = (5 * torch.special.ndtr(s.z.nan_to_num())).long().clamp(max=4)
    return {f"every{lag}": shannon(words(classes, 5, 3, lag)) for lag in (1, 3, 6, 10)}


@operation
def singular_entropy(s: Series) -> Outputs:
    """Of the singular values of a delay embedding."""
    outputs: Outputs = {}
    for dimension, lag in ((4, 3), (10, 1), (10, 4)):
        rows = embed(s.z, dimension, lag)
        values = torch.linalg.eigvalsh(rows @ rows.mT).clamp(min=0).sqrt()
        outputs[f"dimension{dimension}_every{lag}"] = shannon(values / values.sum(1, keepdim=True))
    return outputs


@operation
def lempel_ziv(s: Series) -> Outputs:
    """The phrases in Lempel and Ziv's parsing of 1976, relative to those of coin tosses."""
    outputs: Outputs = {}
    for name, x in {"sign": s.z, "rise": s.z.diff(), "size": s.envelope.z}.items():
        outputs[name] = on_cpu(_count_phrases, x > 0, ()) * math.log2(x.shape[1]) / x.shape[1]
    return outputs


@compiled()
def _count_phrases(bits: np.ndarray, out: np.ndarray) -> None:
    """Count the phrases of each row of `(batch, times)` into `out`, `(batch,)`."""
    for row in range(len(bits)):
        text = bits[row]
        start = 0
        while start < len(text):
            longest = 0
            for source in range(start):
                last = min(longest, len(text) - start - 1)  # a longer match must hold there too
                if (text[source + last] != text[start + last]) | (text[source] != text[start]):
                    continue
                length = 0
                while start + length < len(text) and text[source + length] == text[start + length]:
                    length += 1
                longest = max(longest, length)
            start += longest + 1
            out[row] += 1
