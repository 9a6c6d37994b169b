"""Guess a card from the names and contents of files."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import pandas as pd
import yaml

from earnet.io.cards.montage import SCALP_NAME, ear_channels
from earnet.io.channels import PREFIX
from earnet.io.labels.markers import BAD_TEXT, SHORTEST_TRIAL
from earnet.io.labels.stages import STAGES, stage_of

HINTS = {
    "subject": r"(sub(j|ject)?|s|p|participant|id|user)",
    "session": r"(ses(s|sion)?|day|night|visit)",
    "run": r"(run|r|block|trial|rec(ording)?)",
}
TOKEN = r"\d+(?:[-._T:]\d+){2,}|[^\W\d_]+|\d+|."  # a date or time, a word, a number, a mark
NO_MARKERS = "# No markers were found. Add events, hypnograms or {label}."
MOST_LABELS = 12


def guess_pattern(names: Sequence[str]) -> str:
    """Each number, date or word that differs between the files becomes a field."""
    tokens = [re.findall(TOKEN, name) for name in names]
    if len({len(own) for own in tokens}) > 1:
        suffix, depth = PurePosixPath(names[0]).suffix, names[0].count("/")
        return "{subject}/" * min(depth, 1) + "*/" * (depth - 1) + f"{{run}}{suffix}"
    columns, parts = list(zip(*tokens, strict=True)), list(tokens[0])
    varying = [place for place, column in enumerate(columns) if len(set(column)) > 1]
    fields: dict[int, str] = {}
    for place in varying:
        word = re.split(r"[\W\d_]", "".join(parts[:place]).lower().rstrip("-_ "))[-1]
        hinted = [field for field, hint in HINTS.items() if re.fullmatch(hint, word)]
        rivals = [columns[other] for other, field in fields.items() if field in hinted]
        if hinted and parts[place].isdigit() and set(rivals) <= {columns[place]}:
            fields[place] = hinted[0]
    for place in (place for place in varying if place not in fields):
        in_folder, distinct = "/" in parts[place:], len(set(columns[place])) == len(names) > 2
        if parts[place][0].isdigit():
            is_last = place == varying[-1] and not in_folder
            wanted = ["run"] if is_last or not parts[place].isdigit() else list(HINTS)
        else:
            wanted = ["subject", "label"] if in_folder or distinct else ["label"]
        same = [field for other, field in fields.items() if columns[other] == columns[place]]
        fields[place] = [*same, *(f for f in wanted if f not in fields.values()), "*"][0]
    for place, field in fields.items():
        parts[place] = field if field == "*" else f"{{{field}}}"
    return "".join(parts)


def pattern_beside(names: Sequence[str], recordings: Iterable[Mapping[str, str]]) -> str:
    """For files that belong to recordings: what differs is a field that they spell too, or `*`."""
    tokens = [re.findall(TOKEN, name) for name in names]
    if len({len(own) for own in tokens}) > 1:
        return guess_pattern(names)
    spelt, parts = pd.DataFrame(list(recordings)), []
    for column in zip(*tokens, strict=True):
        fits = [f"{{{field}}}" for field, values in spelt.items() if set(column) <= set(values)]
        unused = [field for field in fits if field not in parts]
        parts.append(column[0] if len(set(column)) == 1 else [*unused, *fits, "*"][0])
    return "".join(parts)


def draft_card(
    pattern: str, channels: Sequence[str], found: pd.DataFrame, file_labels: Sequence[str]
) -> str:
    """`found` holds the markers of all files, each with `gap_s`, the time until the next."""
    ear = ear_channels(channels)
    scalp = [
        name for name in channels if name not in ear and SCALP_NAME.fullmatch(PREFIX.sub("", name))
    ]
    found = found[~found["text"].str.match(BAD_TEXT)]
    counts = Counter(found["text"])
    texts = list(file_labels) or sorted(t for t, n in counts.most_common(MOST_LABELS) if n > 1)
    lines = ["# A draft. Check every line.", _line("files", pattern)]
    named_eeg = [name for name in channels if name.upper().startswith("EEG")]
    lines.append(
        _line("ear", ear or named_eeg or list(channels), "" if ear else "keep those at the ear")
    )
    lines += [_line("scalp", scalp)] if scalp and ear else []
    if not file_labels and any(stage_of(text) in STAGES[1:] for text in counts):
        return "\n".join([*lines, "# Sleep stages are read from the annotations.\n"])
    if not texts:
        return "\n".join([*lines, NO_MARKERS, ""])
    lines.append(
        _line("labels", {t: t for t in texts}, "marker: class. For SSVEP, the class is in Hz")
    )
    trials = found[found["text"].isin(texts)]
    if not file_labels and trials["duration_s"].max() < SHORTEST_TRIAL:
        usual = np.nan_to_num(trials["gap_s"].quantile(0.1), nan=2)
        seconds = max(0.5, float(round(usual, 2) // 0.5 * 0.5))
        lines.append(_line("window", [0, seconds], "seconds from each marker"))
    return "\n".join(lines) + "\n"


def _line(key: str, value: Any, comment: str = "") -> str:
    text = yaml.safe_dump(
        [value], default_flow_style=True, width=10**6, allow_unicode=True, sort_keys=False
    )
    return f"{key}: {text.strip()[1:-1]}" + (f"  # {comment}" if comment else "")
