"""Is a method above chance, and better than the baseline? The unit is a block or a subject.

Each function takes one method's decisions: `subject`, `trial`, `window`, `label` and `correct`.
Repeats of a window lie in its block, and so add no evidence.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy.stats

from earnet.evaluation.metrics import accuracy_interval, effective_count

Figures = dict[str, float | None]


def best_guess(rows: pd.DataFrame, known: Sequence[str]) -> pd.Series:
    """Whether each decision would be right by naming the commonest class, with no signal.

    Args:
        known: the columns, such as the subject, whose values training and testing share. A
            decoder can learn which class each of them favours.
    """
    places = rows.groupby(list(known)).ngroup().to_numpy() if known else np.zeros(len(rows), int)
    labels = pd.factorize(rows["label"], sort=True)[0]
    counts = np.zeros((places.max() + 1, labels.max() + 1))
    np.add.at(counts, (places, labels), 1)
    return pd.Series(labels == counts.argmax(1)[places], rows.index)


def against_chance(rows: pd.DataFrame, known: Sequence[str]) -> Figures:
    """`p_chance` is one-sided and doubled: it is under 0.05 only if the interval clears chance.

    Where the tested people are new, their mean must clear it too.
    """
    correct, guess = rows["correct"], best_guess(rows, known)
    low, high = accuracy_interval(correct, rows["trial"])
    n, chance = effective_count(correct, rows["trial"]), float(guess.mean())
    right = n * float(correct.mean())
    p = 2 * float(scipy.stats.beta.cdf(chance, right, n - right + 1)) if right else 1.0
    if not known and rows["subject"].nunique() > 1:
        leads = (correct.astype(float) - guess).groupby(rows["subject"]).mean()
        p = max(p, _t_test(leads)[0] if leads.mean() > 0 else 1.0)
    p_chance = min(1.0, p) if rows["trial"].nunique() > 1 else None
    return {"accuracy_low": low, "accuracy_high": high, "chance": chance, "p_chance": p_chance}


def over_subjects(rows: pd.DataFrame) -> Figures:
    """Student's interval for the mean of people like these; no narrower than their blocks allow.

    Accuracies crowd under 100%, so it also holds the means that Wilson's interval would.
    """
    means = rows["correct"].groupby(rows["subject"]).mean()
    if len(means) < 2:
        return {"subjects_low": None, "subjects_high": None}
    (low, high), pooled = accuracy_interval(rows["correct"], rows["trial"]), rows["correct"].mean()
    mean, margin = float(means.mean()), _t_test(means)[1]
    pull = margin**2 / max(mean * (1 - mean), 1e-12)
    towards_half = (0.5 - mean) * pull / (1 + pull)
    reach = (margin**2 + pull**2 / 4) ** 0.5 / (1 + pull)
    return {
        "subjects_low": float(max(0, mean - max(margin, reach - towards_half, pooled - low))),
        "subjects_high": float(min(1, mean + max(margin, reach + towards_half, high - pooled))),
    }


def against_baseline(rows: pd.DataFrame, baseline: pd.DataFrame) -> Figures:
    """The gain on the windows that both decided, as a mean over subjects, by paired t-tests.

    `p_gain_blocks` pairs blocks, and so speaks of these subjects only. A gain that it does not
    show is not claimed for new ones either.
    """
    ours, theirs = (
        table.groupby(["subject", "trial", "window"])["correct"].mean()
        for table in (rows, baseline)
    )
    gains = (ours - theirs).dropna()
    found: Figures = dict.fromkeys(["gain", "gain_low", "gain_high", "p_gain", "p_gain_blocks"])
    if gains.empty:
        return found
    subjects = gains.groupby("subject").mean()
    found["gain"] = gain = float(subjects.mean())
    # Each block's part in that mean, scaled so that the blocks' mean is the gain too.
    blocks = (gains / gains.groupby("subject").transform("size")).groupby("trial").sum()
    blocks *= len(blocks) / len(subjects)
    if len(blocks) < 2:
        return found
    p_blocks, block_margin = _t_test(blocks)
    unequal = int((blocks.abs() > 1e-12).sum())
    # No test of so many signs can say more than this, however alike the blocks are.
    found["p_gain_blocks"] = p_blocks = min(1.0, max(p_blocks, 2.0 ** (1 - unequal)))
    if len(subjects) > 1:
        p, margin = _t_test(subjects)
        margin, found["p_gain"] = max(margin, block_margin), max(p, p_blocks)
        if p_blocks >= 0.05:
            margin = max(margin, abs(gain))
        found |= {"gain_low": max(-1.0, gain - margin), "gain_high": min(1.0, gain + margin)}
    return found


def _t_test(values: pd.Series) -> tuple[float, float]:
    """The two-sided p-value for a mean of 0, and half the width of the mean's 95% interval."""
    x = values.to_numpy(float).round(12)
    if np.ptp(x) == 0:
        return float(x[0] == 0), 0.0
    test = scipy.stats.ttest_1samp(x, 0)
    return float(test.pvalue), float(np.ptp(test.confidence_interval()) / 2)
