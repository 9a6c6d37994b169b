"""Hypnograms from EDF+ annotations, BIDS events, text, XML and JSON, as a row an epoch."""

from collections.abc import Mapping
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from earnet.io.labels.clocks import Timeline
from earnet.io.labels.columns import Scale
from earnet.io.labels.edf_annotations import annotations_of
from earnet.io.labels.hypnogram_markup import read_json_rows, read_xml_rows
from earnet.io.labels.hypnogram_steps import UNTIMED, merged_into_epochs
from earnet.io.labels.hypnogram_text import read_stage_rows
from earnet.io.labels.markers import WITH_THE_SIGNAL, class_of
from earnet.io.labels.stages import STAGES, UNSCORED, stage_of
from earnet.io.reading import Stamps
from earnet.io.text.table import NUMBER
from earnet.support.errors import EarnetError, warn

LONGEST = 30 * 86_400  # seconds
MARKUP = {".xml": read_xml_rows, ".json": read_json_rows}
MOST_MISFIT = 5  # epochs by which a list with no times may be longer or shorter than its signal
SLACK = 0.02  # of an epoch; onsets are often rounded


def read_hypnogram(
    path: Path,
    epoch: float,
    labels: Mapping[str, str],
    began: datetime | None = None,
    lasts: float = 0.0,
    stamps: Stamps | None = None,
    start_is_known: bool = False,
    columns: Mapping[str, str] | None = None,
    sfreq: float | None = None,
) -> pd.DataFrame:
    """`onset_s`, `duration_s` and `label` of consecutive epochs; `UNSCORED` where there is none.

    Args:
        labels: codes -> stages, beside the usual spellings.
        began: when the recording did; times of day and an EDF+ file's own start need it.
        lasts: the recording's seconds, until which the last of a list of changes holds.
        stamps: the recording's own clock, which the hypnogram's times may follow.
        start_is_known: a list with no times starts with the recording, whatever its length.
        columns: the card's `hypnogram_columns`.
        sfreq: the recording's rate in Hz, for times that count samples.
    """
    only_stages = True
    scale = Scale(Timeline(began, lasts, stamps), sfreq, epoch)
    if markup := MARKUP.get(path.suffix.lower()):
        rows = markup(path, scale, columns or {})
    elif path.suffix.lower() in (".edf", ".bdf"):
        notes = annotations_of(path, began)
        times = {"onset_s": notes.onset, "duration_s": notes.duration}
        rows = pd.DataFrame(times | {"text": pd.Series(list(notes.description), dtype=str)})
        only_stages = False
    else:
        rows, only_stages = read_stage_rows(path, scale, columns or {})
    epochs = to_epochs(rows, str(path), epoch, labels, only_stages, lasts)
    if lasts and not start_is_known and np.any(rows.get(UNTIMED, False)):
        _require_fit(epochs, path, int(lasts / epoch + SLACK))
    return epochs


def _require_fit(epochs: pd.DataFrame, path: Path, n_recorded: int) -> None:
    """Only its length shows that a list with no times belongs to the recording, and starts it."""
    n_scored = epochs["label"].isin(STAGES).to_numpy().nonzero()[0][-1] + 1  # `?` may pad its end
    if len(epochs) < n_recorded - MOST_MISFIT or n_scored > n_recorded + MOST_MISFIT:
        raise EarnetError(
            f"{path} lists {len(epochs)} epochs with no times, and its recording has {n_recorded}. "
            "Check that the two belong together, and the card's epoch. Then say when the scoring "
            "starts: add a column 'onset' in seconds, or set scoring_starts in the card to a "
            f"marker, or to '{WITH_THE_SIGNAL}' if it starts at the first sample."
        )


def to_epochs(
    rows: pd.DataFrame,
    name: str,
    epoch: float,
    labels: Mapping[str, str],
    only_stages: bool,
    lasts: float = 0.0,
) -> pd.DataFrame:
    """From rows of `onset_s`, `duration_s` and `text`. Unless `only_stages`, others are events."""
    stages = rows["text"].map({text: _stage(text, labels) for text in rows["text"].unique()})
    codes = rows["text"][stages.isna() & rows["text"].str.fullmatch(NUMBER.pattern)]
    if len(codes) and (only_stages or stages.isna().all()):
        listed = ", ".join(sorted(codes.unique())[:8])
        if not any(NUMBER.fullmatch(code) for code in labels):
            raise EarnetError(
                f"{name} has the numeric codes {listed}, whose meaning varies. Add labels to the "
                "card, such as {0: W, 1: N1, 2: N2, 3: N3, 4: REM}."
            )
        warn(f"{name}: {len(codes)} row(s) are unscored, since labels lacks the code(s) {listed}.")
        stages[codes.index] = UNSCORED
    if only_stages and stages.isna().any():
        line = stages.index[stages.isna()][0]
        raise EarnetError(
            f"{name}, line {line}: '{rows['text'][line][:40]}' is not a sleep stage. Write "
            f"{', '.join(STAGES)} or ?, or add it to the card's labels."
        )
    unknown = rows["text"][stages.isna() & (rows["duration_s"] == epoch)].value_counts()
    if stages.notna().any() and len(unknown) and unknown.iloc[0] > 2:
        warn(
            f"{name}: '{unknown.index[0][:40]}' lasts an epoch {unknown.iloc[0]} times, and is no "
            "known stage. If it is one, add it to the card's labels."
        )
    rows = rows.assign(label=stages).dropna(subset="label")
    # Among other events, a movement or an artefact lies within an epoch and does not score it.
    rows = rows if only_stages else rows[rows["label"] != UNSCORED]
    rows = rows.drop_duplicates(["onset_s", "label"]).sort_values("onset_s", kind="stable")
    if not rows["label"].isin(STAGES).any():
        raise EarnetError(f"{name} holds no sleep stage. Check hypnograms and labels in the card.")
    return _on_a_grid(merged_into_epochs(rows, epoch), name, epoch, lasts)


def _stage(text: str, labels: Mapping[str, str]) -> str | None:
    named = class_of(text, labels)
    return stage_of(text) if named is None else named


def _on_a_grid(rows: pd.DataFrame, name: str, epoch: float, lasts: float) -> pd.DataFrame:
    onsets, durations, stages = (rows[key].to_numpy() for key in ("onset_s", "duration_s", "label"))
    if max(lasts, (onsets + durations.clip(min=0)).max()) - onsets[0] > LONGEST:
        raise EarnetError(f"{name} spans more than 30 days. Give its times in seconds.")
    places, lengths = (onsets - onsets[0]) / epoch, durations.clip(min=0) / epoch
    starts, counts = places.round().astype(int), np.floor(lengths + SLACK).astype(int).clip(min=1)
    steps = np.diff(starts)
    repeats = rows["text"].eq(rows["text"].shift())
    if (lengths < SLACK).all() and (not repeats.any() or np.median(steps) > 1):
        counts[:-1] = steps.clip(min=1)  # only changes are listed, and each one holds
        counts[-1] = max(1, (lasts - onsets[-1]) / epoch + SLACK) if (steps != 1).any() else 1
    wrong = np.abs(places - starts) > SLACK
    wrong[1:] |= steps < counts[:-1]
    if wrong.any():
        raise EarnetError(
            f"{name}: the stage at {onsets[wrong][0]:g} s overlaps another or is off the grid of "
            f"{epoch:g} s epochs. Set epoch in the card to the scoring's step in seconds."
        )
    labels = np.full(starts[-1] + counts[-1], UNSCORED, dtype=object)
    for start, count, stage in zip(starts, counts, stages, strict=True):
        labels[start : start + count] = stage
    grid = onsets[0] + epoch * np.arange(len(labels))
    return pd.DataFrame({"onset_s": grid, "duration_s": float(epoch), "label": labels.astype(str)})
