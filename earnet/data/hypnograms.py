"""The scored epochs of a recording, as its card describes them."""

import mne
import numpy as np
import pandas as pd

from earnet.io.cards.card import Card
from earnet.io.cards.dataset import Recording
from earnet.io.labels.breaks import closed_breaks
from earnet.io.labels.clocks import Timeline
from earnet.io.labels.hypnogram import read_hypnogram, to_epochs
from earnet.io.labels.markers import WITH_THE_SIGNAL, marked_trials, markers
from earnet.io.labels.stages import EPOCH, STAGES, stage_of
from earnet.support.errors import EarnetError, suggest, warn

NO_EPOCHS = pd.DataFrame({"onset_s": [], "duration_s": [], "label": pd.Series(dtype=str)})


def stage_codes(labels: dict[str, str]) -> dict[str, str]:
    """Give a card's `labels` with each stage in its standard spelling."""
    stages = {code: stage_of(name) for code, name in labels.items()}
    if wrong := [code for code, stage in stages.items() if stage is None]:
        raise EarnetError(
            f"labels maps '{wrong[0]}' to '{labels[wrong[0]]}', which is no sleep stage. "
            f"Choose from: {', '.join(STAGES)}, unscored."
        )
    return {code: str(stage) for code, stage in stages.items()}


def scored_epochs(
    card: Card, recording: Recording, raw: mne.io.BaseRaw, scorer: str
) -> pd.DataFrame:
    """Give each epoch's `onset_s`, `duration_s` and `label`.

    They come from the scorer's hypnogram. If the card names none, they come from the markers.
    """
    epoch = card.epoch or EPOCH
    codes = stage_codes(card.labels)
    rows = markers(raw)
    source = recording.hypnograms.get(scorer)
    seconds = raw.n_times / raw.info["sfreq"]
    if isinstance(source, list):
        onsets = EPOCH * np.arange(len(source))
        rows = pd.DataFrame({"onset_s": onsets, "duration_s": EPOCH, "text": source})
    elif source is not None:
        start = _scoring_start(card, recording, raw)
        timeline = Timeline.of(raw, start)
        more = bool(card.scoring_starts), card.hypnogram_columns, raw.info["sfreq"]
        epochs = read_hypnogram(source, epoch, codes, *timeline, *more)
        if closed_breaks(raw):
            warn("It was paused. Check that its hypnogram's times also skip the pause.")
        return epochs.assign(onset_s=epochs["onset_s"] + start)
    elif card.hypnograms:
        warn(f"No hypnogram of scorer '{scorer}' matches it.")
        return NO_EPOCHS
    elif recording.label is not None:
        rows = pd.DataFrame({"onset_s": [0.0], "duration_s": seconds, "text": recording.label})
    return to_epochs(rows, recording.name, epoch, codes, only_stages=False, lasts=seconds)


def within_signal(epochs: pd.DataFrame, seconds: float, epoch: float) -> pd.DataFrame:
    """Give the epochs that a signal of so many seconds covers."""
    inside = (epochs["onset_s"] > -1e-3) & (epochs["onset_s"] + epoch < seconds + 1e-3)
    if not inside.all():
        warn(f"{(~inside).sum()} epoch(s) of the hypnogram lie outside the signal; left out.")
    if len(epochs) and (beyond := int((seconds - epochs["onset_s"].max()) / epoch + 1e-6) - 1) > 0:
        warn(f"The hypnogram ends {beyond} epoch(s) before the signal; aligned from its onset.")
    return epochs[inside].reset_index(drop=True)


def _scoring_start(card: Card, recording: Recording, raw: mne.io.BaseRaw) -> float:
    if not (marker := card.scoring_starts) or marker == WITH_THE_SIGNAL:
        return 0.0
    starts = marked_trials(raw, {marker: marker}, None)
    if starts.empty:
        hint = suggest(marker, markers(raw)["text"].unique()[:20])
        raise EarnetError(f"{recording.name} has no marker '{marker}' for scoring_starts. {hint}")
    return float(starts["onset_s"].iloc[0])
