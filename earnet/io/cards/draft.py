"""Guess a card from what files hold."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import yaml

from earnet.io.cards.montage import SCALP_NAME, ear_channels
from earnet.io.cards.naming import guess_pattern, pattern_beside
from earnet.io.channels import PREFIX
from earnet.io.labels.columns import SHORTEST_TRIAL
from earnet.io.labels.markers import could_be_classes, near_misses
from earnet.io.labels.stages import STAGES, stage_of

NO_MARKERS = "# No markers were found. Add events, hypnograms or {label}."
MOST_LABELS, MOST_LISTED = 12, 40
OF_THE_BODY = re.compile(
    r"gaze|pupil|eye|blink|fixat|sacc|\b(eog|ecg|ekg|emg|ppg|gsr|eda|aux|resp|temp|hr|[xyz])\b",
    re.I,
)
DERIVED = re.compile(
    r"filt|notch|band|smooth|clean|process|power|delta|theta|alpha|beta|gamma|\b(bpf?|[lh]pf)\b",
    re.I,
)

__all__ = ["NO_MARKERS", "draft_card", "guess_pattern", "left_aside", "pattern_beside"]


def draft_card(
    pattern: str,
    channels: Sequence[str],
    markers: pd.DataFrame,
    file_labels: Sequence[str],
    others: Sequence[str] = (),
) -> str:
    """Draft a card's text. `markers` holds all files' markers, with `gap_s` until the next.

    `others` are the channels that are not EEG, or that only some files have.
    """
    every = [*channels, *others]
    channels = _measured(channels)
    ear = ear_channels(channels)
    scalp = [
        name for name in channels if name not in ear and SCALP_NAME.fullmatch(PREFIX.sub("", name))
    ]
    markers = markers[could_be_classes(markers["text"])]
    counts = Counter(markers["text"])
    # An event with a type and a value has two markers, and must begin only one trial.
    trailing = Counter(markers["text"][markers["is_second"]] if "is_second" in markers else [])
    firsts = Counter({text: n for text, n in counts.items() if trailing[text] < n / 2})
    texts = list(file_labels) or sorted(t for t, n in firsts.most_common(MOST_LABELS) if n > 1)
    lines = ["# A draft. Check every line.", _line("files", pattern)]
    named_eeg = [name for name in channels if name.upper().startswith("EEG")]
    chosen = ear or named_eeg or channels
    scalp = scalp if ear else []
    lines.append(_line("ear", chosen, "" if ear else "keep those at the ear"))
    lines += [_line("scalp", scalp)] if scalp else []
    lines += left_aside("Channels", [name for name in every if name not in chosen + scalp])
    if not file_labels and any(stage_of(text) in STAGES[1:] for text in counts):
        return "\n".join([*lines, "# Sleep stages are read from the annotations.\n"])
    lines += left_aside("Markers", [f"{t!r} x{n}" for t, n in counts.items() if t not in texts])
    if not texts:
        return "\n".join([*lines, NO_MARKERS, ""])
    lines.append(
        _line("labels", {t: t for t in texts}, "marker: class. For SSVEP, the class is in Hz")
    )
    slips = near_misses(markers["text"], {t: t for t in texts})
    lines += [f"# {' '.join(note.split())}" for note in slips if note.isprintable()]
    trials = markers[markers["text"].isin(texts)]
    if not file_labels and trials["duration_s"].max() < SHORTEST_TRIAL:
        usual = np.nan_to_num(trials["gap_s"].quantile(0.1), nan=2)
        seconds = max(0.5, float(round(usual, 2) // 0.5 * 0.5))
        lines.append(_line("window", [0, seconds], "seconds from each marker"))
    return "\n".join(lines) + "\n"


def left_aside(kind: str, names: Sequence[str]) -> list[str]:
    """A comment for the draft, if there are any."""
    shown = "".join(c if c.isprintable() else " " for c in ", ".join(names[:MOST_LISTED]))
    more = f", and {len(names) - MOST_LISTED} more" if len(names) > MOST_LISTED else ""
    return [f"# {kind} left aside: {shown}{more}"] if names else []


def _measured(channels: Sequence[str]) -> list[str]:
    """Without other sensors, and without filtered copies unless there is nothing else."""
    kept = list(channels)
    for form in (OF_THE_BODY, DERIVED):
        kept = [name for name in kept if not form.search(re.sub(r"[_\d]", " ", name))] or kept
    return kept


def _line(key: str, value: Any, comment: str = "") -> str:
    text = yaml.safe_dump(
        [value], default_flow_style=True, width=10**6, allow_unicode=True, sort_keys=False
    )
    return f"{key}: {text.strip()[1:-1]}" + (f"  # {comment}" if comment else "")
