"""The trials that a card gives in a recording, as `earnet describe` shows them."""

from collections.abc import Iterator

import mne
import numpy as np
import pandas as pd

from earnet.data.hypnograms import NO_EPOCHS, scored_epochs
from earnet.io.cards.card import Card
from earnet.io.cards.dataset import Recording
from earnet.io.labels.markers import apply_window, class_of, marked_trials
from earnet.io.labels.targets import marked_targets
from earnet.io.labels.trial_checks import why_misread
from earnet.support.errors import EarnetError, caught_warnings

WIDTH, MOST_CLASSES, LONGEST_NAME = 60, 12, 20


def trials_of(
    card: Card, recording: Recording, raw: mne.io.BaseRaw
) -> tuple[pd.DataFrame, list[str]]:
    """Give each trial's or epoch's `onset_s`, `duration_s` and `label`, and any problems."""
    lasts = raw.n_times / raw.info["sfreq"]
    if card.hypnograms:
        with caught_warnings() as caught:
            try:
                epochs = scored_epochs(card, recording, raw, next(iter(card.hypnograms)))
            except EarnetError as error:
                return NO_EPOCHS, [str(error)]
        return epochs[epochs["label"] != ""], [str(warning.message) for warning in caught]
    if recording.label:
        label = class_of(recording.label, card.labels)
        whole = pd.DataFrame({"onset_s": [0.0], "duration_s": lasts, "label": label})
        return apply_window(whole, card.window).dropna(), []
    if card.target:
        rated = marked_targets(raw, card.target).dropna().assign(label=card.target)
        trials = apply_window(rated, card.window)
    else:
        trials = marked_trials(raw, card.labels, card.window)
    reason = why_misread(trials, lasts, card.window[0] if card.window else None)
    return trials, [reason] if reason else []


def over_time(trials: pd.DataFrame, lasts: float) -> Iterator[str]:
    """Yield a line for each class, with a `#` wherever one of its trials lies in the recording."""
    if trials.empty:
        return
    yield f"trials, from 0 to {lasts:.0f} s:"
    groups = sorted(trials.groupby("label"), key=lambda group: str(group[0]))
    width = min(LONGEST_NAME, max(len(str(label)) for label, _ in groups))
    for label, rows in groups[:MOST_CLASSES]:
        starts = np.floor(rows["onset_s"].to_numpy() * WIDTH / lasts)
        stops = np.maximum(starts + 1, np.round(rows.eval("onset_s + duration_s") * WIDTH / lasts))
        places = np.arange(WIDTH)[:, None]
        is_held = ((places >= starts) & (places < stops.to_numpy())).any(1)
        lane = "".join("#" if held else "." for held in is_held)
        size = f"{len(rows)} of {rows['duration_s'].median():.3g} s"
        yield f"  {str(label)[:width]:<{width}} {lane} {size}"
    if len(groups) > MOST_CLASSES:
        yield f"  and {len(groups) - MOST_CLASSES} more classes"
