"""Find lost packets, whether they are NaN, zeros or a held value, and bridge the short ones.

Each row of `(rows, times)` is one electrode's window with its lead. The mask `is_real`, of the same
shape, is False where the lead was padded.
"""

import math
from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor
from torch.nn.functional import pad

from earnet.accelerated.portable.matrices import inverse_and_log_determinant
from earnet.accelerated.tracing import is_traced, only_if
from earnet.data.quality.masked import LARGEST, for_rows, median_of, run_bounds
from earnet.signal.mains import mains_frequencies

LONGEST = 0.5  # seconds that are ever bridged
MOST_BRIDGED = 0.1  # of a window
FEWEST_REPEATS = 3
FALSE_HOLDS = 1e-4  # the chance that rounding alone makes a run that counts as held, in a window
NEAR_ZERO = 2e-3  # of the offset
JUMP = 8  # times the usual step between samples
HUM_REACH, END_REACH = 0.2, 0.02  # seconds on each side of a loss
HUM_RIDGE = 1e-5  # for each sample; at some rates a sine of the mains is zero or constant
FEW_GAPS = 4  # in a row, for which an exported model has a cheaper branch
VALUES_AT_ONCE = 2**21


def longest_bridge(band: Sequence[float]) -> float:
    """Give seconds: a line can stand in for less than one cycle of the band's slowest wave."""
    return min(LONGEST, 1 / band[0])


def may_have_lost(samples: Tensor) -> Tensor:
    """Give a mask `(rows,)` that is False where a quick look rules out any loss."""
    steps = samples.diff().abs()
    never_held = (steps[:, 2:] + steps[:, 1:-1] + steps[:, :-2]).amin(1) > 0
    offsets = samples.mean(1).abs()
    nears_zero = _is_one_sided(samples, offsets) & (samples.abs().amin(1) <= NEAR_ZERO * offsets)
    return ~(offsets.isfinite() & never_held) | nears_zero


def lost(samples: Tensor, is_real: Tensor) -> Tensor:
    """Give a mask `(rows, times)` of the values that the amplifier did not measure."""
    is_known = samples.isfinite() & is_real
    known = samples.where(is_known, 0)
    offsets = known.sum(1).abs() / is_known.sum(1).clamp(min=1)
    near_zero = (samples.abs() <= NEAR_ZERO * offsets[:, None]) & is_real
    may_be_zeroed = near_zero.any(1) & _is_one_sided(known, offsets)
    zeroed = for_rows(
        may_be_zeroed, _zeroed, torch.zeros_like(samples), samples, near_zero, offsets
    )
    return is_real & (~is_known | _held(samples, near_zero, is_real) | (zeroed > 0))


def bridged(samples: Tensor, is_real: Tensor, n_body: int, longest: float, sfreq: float) -> Tensor:
    """Give `(rows, times)` with the losses of up to `longest` seconds filled in, and others NaN.

    Padding becomes NaN too, since it may be copies of a lost sample. A row
    that lost more than `MOST_BRIDGED` of its last `n_body` samples is not bridged there.
    """
    missing = lost(samples, is_real)
    starts, stops = run_bounds(missing)
    n_lead = samples.shape[1] - n_body
    is_spoiled = missing[:, n_lead:].double().mean(1, keepdim=True) > MOST_BRIDGED
    n_longest = round(longest * sfreq)
    is_short = missing & (stops - starts <= n_longest) & ~(is_spoiled & (stops > n_lead))
    is_known = is_real & ~missing
    is_short = is_short & is_known.any(1, keepdim=True)
    filled = samples.where(is_known, torch.nan)
    n_gaps = (is_short & ~pad(is_short.float(), (1, -1)).bool()).sum(1).amax()
    fill = partial(_filled, n_longest=max(1, n_longest), sfreq=sfreq)
    rows = filled, is_known, is_short, starts, stops
    if is_traced(samples):  # a model's shapes are fixed, so it has room for the most that can be
        most = min(samples.shape[1], n_lead // 2 + int(MOST_BRIDGED * n_body) + 2)
        few = only_if((n_gaps > 0) & (n_gaps <= FEW_GAPS), partial(fill, FEW_GAPS, *rows), filled)
        return only_if(n_gaps > FEW_GAPS, partial(fill, most, *rows), few)
    if not n_gaps:
        return filled
    count = max(1, int(VALUES_AT_ONCE / n_gaps / (n_longest + 2 * HUM_REACH * sfreq)))
    parts = zip(*(part.split(count) for part in rows), strict=True)
    return torch.cat([fill(int(n_gaps), *part) for part in parts])


def _is_one_sided(samples: Tensor, offsets: Tensor) -> Tensor:
    """Give a mask `(rows,)` of the rows that hardly cross zero; `offsets` is `(rows,)`.

    Signal that swings about zero comes near it all the time, so its zeros are no losses.
    """
    return torch.minimum(samples.amax(1), -samples.amin(1)) < offsets / 2


def _held(samples: Tensor, near_zero: Tensor, is_real: Tensor) -> Tensor:
    """Mark the runs of one value that are too long for rounding to explain, and are no clipping.

    The arguments and the result are `(rows, times)`.
    """
    values = samples[:, :-1]
    repeats = (samples[:, 1:] == values) & is_real[:, :-1]
    starts, stops = run_bounds(repeats)
    lengths = stops - starts
    n_times = is_real.double().sum(1, keepdim=True)
    chance = repeats.sum(1, keepdim=True) / (n_times - 1)  # that rounding repeats a value
    without_losses = 2 * (1 + (repeats & (lengths < FEWEST_REPEATS)).sum(1, keepdim=True)) / n_times
    chance = torch.where(chance < 2 * MOST_BRIDGED, without_losses, chance).clamp(max=0.99)
    fewest = ((FALSE_HOLDS / n_times).log() / chance.log()).clamp(min=FEWEST_REPEATS)
    low = samples.nan_to_num(LARGEST).amin(1, keepdim=True)
    high = samples.nan_to_num(-LARGEST).amax(1, keepdim=True)
    clipped = ((values == low) | (values == high)) & ~near_zero[:, :-1]
    # To rest on zero, of all values, is less likely still.
    lengths = lengths + 2 * (near_zero[:, :-1] & (lengths >= FEWEST_REPEATS))
    held = (repeats & (lengths >= fewest) & ~clipped).float()
    return pad(held, (0, 1)) + pad(held, (1, 0)) > 0


def _zeroed(samples: Tensor, near_zero: Tensor, offsets: Tensor) -> Tensor:
    """Give 1 in the runs at zero that the signal jumps to from its offset, and 0 elsewhere.

    `offsets` is `(rows,)`. The other arguments and the result are `(rows, times)`.
    """
    starts, stops = run_bounds(near_zero)
    sizes = pad(samples.abs().nan_to_num(LARGEST), (1, 1), value=LARGEST)
    beside = torch.minimum(sizes.gather(1, starts.long()), sizes.gather(1, stops.long() + 1))
    steps = samples.diff().abs()
    least = torch.maximum(offsets[:, None] / 2, JUMP * median_of(steps, steps.isfinite(), 1))
    return (near_zero & (beside > least) & (beside < LARGEST)).to(samples.dtype)


def _filled(
    n_gaps: int,
    samples: Tensor,
    is_known: Tensor,
    is_short: Tensor,
    starts: Tensor,
    stops: Tensor,
    n_longest: int,
    sfreq: float,
) -> Tensor:
    """Fill the samples of `is_short`, which lie in up to `n_gaps` gaps of each row.

    Every tensor is `(rows, times)`.
    """
    n_times = samples.shape[1]
    times = torch.arange(n_times, device=samples.device)
    begins = is_short & (starts == times)
    gap_starts = starts.where(begins, n_times - 1).topk(n_gaps, largest=False).values
    lengths = (stops.gather(1, gap_starts.long()) - gap_starts)[..., None]
    reach = round(HUM_REACH * sfreq)
    steps = torch.arange(-reach, n_longest + reach, device=samples.device)
    places = gap_starts[..., None] + steps
    inside = places.clamp(0, n_times - 1)

    def around_each(rows: Tensor) -> Tensor:
        """Cut `(rows, times)` into the samples around each gap, `(rows, gaps, steps)`."""
        return rows.gather(1, inside.long().flatten(1)).reshape(inside.shape)

    counts = (around_each(is_known.float()) > 0) & (places == inside) & (steps < lengths + reach)
    lines = _lines(around_each(samples), counts, lengths, steps, sfreq)[..., reach:][
        ..., :n_longest
    ]
    numbers = (begins.float().cumsum(1) - 1).clamp(0, n_gaps - 1)
    places = numbers * n_longest + (times - starts).clamp(0, n_longest - 1)
    return torch.where(is_short, lines.flatten(1).gather(1, places.long()), samples)


def _lines(values: Tensor, counts: Tensor, lengths: Tensor, steps: Tensor, sfreq: float) -> Tensor:
    """Give a straight line through each gap, with the mains hum carried on.

    A gap in the hum would splash over the band.

    Args:
        values: the samples around each gap, `(rows, gaps, steps)`.
        counts: a mask of those that are known, and near enough.
        lengths: `(rows, gaps, 1)`.
        steps: each sample's place after the start of its gap, `(steps,)`.
    """
    seconds = steps.double()[:, None] / sfreq
    phases = 2 * math.pi * seconds * seconds.new_tensor(mains_frequencies(sfreq))
    terms = torch.cat([phases.cos(), phases.sin(), seconds**0, seconds / HUM_REACH], dim=1)
    weights = counts.double()
    n_known = weights.sum(2, keepdim=True)
    level = values.where(counts, 0).sum(2, keepdim=True) / n_known.clamp(min=1)
    values = (values - level).where(counts, 0).double()
    gram = (weights @ (terms[:, :, None] * terms[:, None]).flatten(1)).unflatten(
        2, (-1, len(terms.T))
    )
    ridge = HUM_RIDGE * (n_known[..., None] + 1) * torch.eye(len(terms.T), device=terms.device)
    fitted = (values @ terms)[:, :, None] @ inverse_and_log_determinant(gram + ridge)[0]
    hum = fitted[:, :, 0, :-2] @ terms.T[:-2] * (n_known > 2 * len(terms.T))

    near = max(1, round(END_REACH * sfreq))
    before = weights * (steps < 0)
    after = weights - before
    before = before * (before.sum(2, keepdim=True) - before.cumsum(2) < near)
    after = after * (after.cumsum(2) <= near)
    # A gap at either end of the window has one side only, and is level.
    sides = [side + (side.sum(2, keepdim=True) == 0) * (before + after) for side in (before, after)]
    first, last = (
        (side * (values - hum)).sum(2, keepdim=True) / side.sum(2, keepdim=True).clamp(min=1)
        for side in sides
    )
    return level + (first + (last - first) * (steps + 1) / (lengths + 1) + hum)
