"""Make any decoder personal: align it to a person's signal, and then teach it their labels."""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from earnet.decoders.adapting import (
    FEWEST_WINDOWS,
    ONE_CLASS,
    UsableWindows,
    aligned,
    answers_of,
    can_align,
    class_indices,
    is_biased,
    learn_from,
    usable_windows,
)
from earnet.decoders.contract import CannotLearnError
from earnet.decoders.offsets import fitted_offsets
from earnet.decoders.personal_data import Marked
from earnet.decoders.scoring import scores_on_samples
from earnet.models.classical.personal import PersonalReadout
from earnet.support.errors import EarnetError, caught_warnings

CLEAR_LOSS = 0.1  # of the accuracy on the calibration's own windows
CONTRARY = 0.5  # of the score that chance gives
FEWEST_TO_DOUBT = 4  # windows a class


class Calibrated(NamedTuple):
    decoder: Any
    seconds: float  # of the signal that was used
    is_labelled: bool
    why_unchanged: str = ""  # empty if the decoder is a personal one
    doubt: str = ""  # why it may be worse than the general one


def calibrated(decoder: Any, recordings: Sequence[Marked]) -> Calibrated:
    """Give a personal copy of the decoder. Labels are used where the recordings have them."""
    parts = [usable_windows(decoder, recording) for recording in recordings]
    seconds = sum(seconds_of(part.table) for part in parts)
    is_labelled = _has_labels(decoder, parts)

    def unchanged(reason: str) -> Calibrated:
        return Calibrated(copy.deepcopy(decoder), seconds, is_labelled, reason)

    if can_align(decoder):
        personal = aligned(decoder, _evened(decoder, parts) if is_labelled else parts, False)
    else:
        personal = copy.deepcopy(decoder)
    if is_labelled or _has_personal_readout(decoder):
        delay = personal.spec.marker_delay - decoder.spec.marker_delay
        with caught_warnings():  # the first cut gave them
            as_aligned = [usable_windows(personal, one.delayed(delay)) for one in recordings]
        is_labelled &= _teach(personal, recordings, as_aligned, is_labelled)
    if not (is_labelled or can_align(decoder) or _has_personal_readout(decoder)):
        return unchanged(_why_nothing_to_do(decoder))
    if not is_labelled:
        if is_biased(decoder, personal, parts):
            return unchanged("The signal seems to hold one class. Record every class.")
        return Calibrated(personal, seconds, False, doubt=_doubt_of_one_class(decoder, parts))
    scores, labels = _scores(decoder, recordings, parts)
    before = _accuracy(decoder, scores, labels)
    after = _accuracy(decoder, *_scores(personal, recordings, as_aligned))
    cure = "Check that the labels are not swapped. If they are right, train on this person's data."
    if after < before - CLEAR_LOSS:
        fall = (
            f"Calibrating lowered its score on this very signal, from {before:.0%} to {after:.0%}."
        )
        return unchanged(f"{fall} {cure}")
    n_classes = len(decoder.classes)
    is_contrary = before < CONTRARY / n_classes and len(labels) >= FEWEST_TO_DOUBT * n_classes
    doubt = f"The general decoder agrees with only {before:.0%} of these labels. {cure}"
    return Calibrated(personal, seconds, True, doubt=doubt if is_contrary else "")


def _why_nothing_to_do(decoder: Any) -> str:
    if not decoder.profile:
        return "It has no record of its training signal's level. Train it again."
    return (
        "It has nothing to align, and can learn only from labelled windows of each of "
        f"{', '.join(decoder.classes)}. Give a dataset card that has them."
    )


def _doubt_of_one_class(decoder: Any, parts: Sequence[UsableWindows]) -> str:
    """One answer throughout may be the decoder's bias, which centring mends, or the truth."""
    if not decoder.spec.has_states or len(parts) > 1:
        return ""
    counts = np.bincount(answers_of(decoder, parts[0].signals))
    if counts.max() < ONE_CLASS * counts.sum():
        return ""
    answer = decoder.classes[counts.argmax()]
    return (
        f"The general decoder calls nearly all of this signal '{answer}'. "
        "If that is so, the personal one is far worse. Record every class, and give their labels."
    )


def seconds_of(spans: pd.DataFrame) -> float:
    """Give the time from the start of a recording's first window to the end of its last."""
    return float((spans["onset_s"] + spans["duration_s"]).max() - spans["onset_s"].min())


def _has_labels(decoder: Any, parts: Sequence[UsableWindows]) -> bool:
    """Say whether two classes or more are labelled. Refuse too little signal, and one class."""
    numbers = class_indices(parts, decoder.classes)
    if len(numbers) < FEWEST_WINDOWS:
        raise EarnetError(
            f"Calibrating needs {FEWEST_WINDOWS} usable windows of {decoder.spec.duration:g} s, "
            f"and got {len(numbers)}. Give a longer recording, with every class in it."
        )
    if decoder.spec.talkers:  # the attended talker is always the first
        return False
    seen = np.unique(numbers[numbers >= 0])
    if len(seen) == 1:
        raise EarnetError(
            f"Every labelled window is of class '{decoder.classes[seen[0]]}', and calibrating on "
            f"one class would bias the decoder. Record each of {', '.join(decoder.classes)}."
        )
    return len(seen) > 1


def _evened(decoder: Any, parts: Sequence[UsableWindows]) -> Sequence[UsableWindows]:
    """Keep equally many windows of each state, so that none passes for the person's normal."""
    if not decoder.spec.has_states:
        return parts
    numbers = pd.Series(class_indices(parts, decoder.classes))
    most = max(numbers[numbers >= 0].value_counts().min(), FEWEST_WINDOWS)
    kept = ((numbers >= 0) & (numbers.groupby(numbers).cumcount() < most)).to_numpy()
    masks = np.split(kept, np.cumsum([len(part.table) for part in parts]))
    return [part.take(mask) for part, mask in zip(parts, masks, strict=False)]


def _has_personal_readout(decoder: Any) -> bool:
    """Such a readout learns a person's centre from windows with no labels too."""
    return any(isinstance(part, PersonalReadout) and part.is_fitted for part in decoder.modules())


def _teach(
    personal: Any, recordings: Sequence[Marked], parts: Sequence[UsableWindows], is_labelled: bool
) -> bool:
    """Teach the decoder in its own way, or else fit its offsets. Say whether it learned."""
    try:
        learn_from(personal, [p for p in parts if "label" in p.table or not is_labelled], 0.0)
    except CannotLearnError:
        scores, labels = _scores(personal, recordings, parts)
        if len(set(labels)) < len(personal.classes):  # the others' offsets would shift it too
            return False
        personal.change_spec(offsets=fitted_offsets(personal, scores, labels))
    return True


def _scores(
    decoder: Any, recordings: Sequence[Marked], parts: Sequence[UsableWindows]
) -> tuple[np.ndarray, np.ndarray]:
    """Give the labelled windows' scores `(windows, classes)`, and their classes `(windows,)`."""
    by_recording = [
        scores_on_samples(decoder.on_recording(recording.raw), part.signals).double().cpu().numpy()
        for recording, part in zip(recordings, parts, strict=True)
    ]
    scores = np.concatenate(by_recording)[:, : len(decoder.classes)]
    labels = class_indices(parts, decoder.classes)
    kept = (labels >= 0) & np.isfinite(scores).all(1)
    return scores[kept], labels[kept]


def _accuracy(decoder: Any, scores: np.ndarray, labels: np.ndarray) -> float:
    """Weigh the classes as the offsets do: the same, but sleep stages as often as they occur."""
    hits = pd.Series(scores.argmax(1) == labels)
    return float((hits if decoder.spec.has_stages else hits.groupby(labels).mean()).mean())
