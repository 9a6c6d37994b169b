"""Do the electrodes' contact, muscle or the eyes give the target away?"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy.stats

from earnet.data.quality import watch
from earnet.data.quality.noise import PINK, WHITE
from earnet.evaluation.comparison import Caution, Objection
from earnet.evaluation.confounds.rivals import CLEAR, SOME, Rivals
from earnet.tasks.evidence import LEVEL

UNEVEN, UNEVEN_P = 0.15, 0.001  # between the classes' shares of windows that were left out
MUCH_NOISE = 0.05


def quality(rivals: Rivals, left_out: pd.DataFrame) -> Iterator[Caution]:
    watched = rivals.watched
    if not watched.size:
        return
    dead = np.isnan(watched[..., watch.LEVEL])
    noisy = np.isin(watched[..., watch.NOISE], [WHITE, PINK])
    hum = np.log1p(np.exp(np.nan_to_num(watched[..., watch.HUM], nan=-np.inf) / 2))
    # Hum that only follows the gain says nothing of contact.
    hum_share = np.where(hum > 0, watched[..., watch.MAINS], 0)
    suspects = [
        ("which electrodes are dead", rivals.of(dead.astype(float)), SOME),
        ("which electrodes are noise", rivals.of(noisy * float(noisy.mean() < SOME)), SOME),
        ("mains hum alone", rivals.weaker(hum, hum_share), CLEAR),
    ]
    findings = [
        f"{what} scores {rival.shown}"
        for what, rival, notable in suspects
        if rivals.does_as_well(rival) or (rival.is_real and rival.skill >= notable)
    ]
    findings += _uneven_losses(rivals, left_out)
    noun = rivals.task.noun
    text = f"The signal's quality differs by {noun}: {'; '.join(findings)}."
    if any(rivals.does_as_well(rival) for _, rival, _ in suspects):
        yield Objection(
            "quality",
            f"{text} So {noun} and contact cannot be told apart. Fix the electrodes so that no "
            f"{noun} moves them, and record again. Data left out shows when they failed.",
        )
    elif findings:
        yield Caution("quality", f"{text} Check the contact, and see Data left out.")


def _uneven_losses(rivals: Rivals, left_out: pd.DataFrame) -> list[str]:
    table, classes = rivals.table, rivals.task.classes
    if not classes or "label" not in left_out:
        return []
    gone = left_out[left_out["channel"] == ""]
    lost = gone["label"].value_counts().reindex(classes, fill_value=0)
    place = ["recording", "onset_s"]
    is_gone = pd.MultiIndex.from_frame(table[place]).isin(gone.set_index(place).index)
    kept = table["label"][~is_gone].value_counts().reindex(lost.index, fill_value=0)
    counts = pd.concat([lost, kept], axis=1)[lost + kept > 0]
    shares = (lost / (lost + kept)).dropna()
    if np.ptp(shares) < UNEVEN or scipy.stats.chi2_contingency(counts).pvalue > UNEVEN_P:
        return []
    return [
        f"{shares.max():.0%} of the windows of '{shares.idxmax()}' are left out, and "
        f"{shares.min():.0%} of '{shares.idxmin()}'"
    ]


def muscle_and_eyes(rivals: Rivals) -> Iterator[Caution]:
    """These are no objection, since a brain state may well come with them."""
    suspects = {
        "muscle": (watch.MUSCLE, "Power at 55-95 Hz, which is mostly muscle,", "jaw and neck"),
        "eyes": (watch.SLOW_PEAK, "The size of slow peaks, as blinks make,", "eyes"),
    }
    if not (rivals.leader.is_real and rivals.watched.size):
        return
    for kind, (column, what, part) in suspects.items():
        power = rivals.watched[..., column]
        # A change of gain moves the power alone, and a brain rhythm only its share.
        rival = rivals.weaker(power, power - 2 * rivals.watched[..., watch.LEVEL])
        if rival.skill >= SOME and rivals.does_as_well(rival, LEVEL):
            yield Caution(
                kind,
                f"{what} scores {rival.shown} by itself, against {rivals.leader.shown} for the "
                f"decoder. It may be reading the {part}, and not the brain.",
            )


def noise(rivals: Rivals) -> Iterator[Caution]:
    if not rivals.watched.size:
        return
    spec = rivals.data.spec
    kinds = rivals.watched[rivals.table["class_index"].to_numpy() >= 0, :, watch.NOISE]
    is_noise = (kinds == WHITE) | ((kinds == PINK) & (not spec.simulated))
    shares = pd.Series(is_noise.mean(0), spec.montage.electrodes)
    if len(names := shares.index[shares >= MUCH_NOISE]):
        yield Caution(
            "noise",
            f"{', '.join(names)} held steady noise and no EEG in up to {shares.max():.0%} of "
            "the windows. Training used them, and a decoder that learned from much noise "
            "accepts it. Check the electrodes with +experiment=signal_check.",
        )
