"""Features that were computed elsewhere: a CSV file with a row a window, or a window's channel."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from earnet.io.text.small_table import DURATION, ONSET, plain
from earnet.io.text.table import Table, read_table
from earnet.support.errors import EarnetError, warn

PLACE = ["subject", "session", "run"]
TEXT_KEYS = [*PLACE, "recording", "channel", "label"]
TIME_KEYS = ["onset_s", "duration_s"]
ONE_CHANNEL = "all"


@dataclass(frozen=True)
class FeatureTable:
    path: Path
    rows: pd.DataFrame  # a window each, by recording and time
    values: Tensor  # (windows, channels, features); NaN where undefined
    channels: list[str]
    names: list[str]

    def pick(self, wanted: Sequence[tuple[str, str]]) -> Tensor:
        """Give the values of some pairs of channel and feature name, `(windows, pairs)`."""
        for channel, name in wanted:
            if channel not in self.channels or name not in self.names:
                raise EarnetError(
                    f"{self.path} lacks the feature '{name}' of channel '{channel}'. Give a table "
                    "laid out like the training table."
                )
        channels, names = zip(*wanted, strict=True)
        return self.values[
            :, [*map(self.channels.index, channels)], [*map(self.names.index, names)]
        ]


def read_feature_table(path: Path, labelled: bool = True) -> FeatureTable:
    """Columns other than the `TEXT_KEYS` and `TIME_KEYS`, in any case, are features."""
    if not path.is_file():
        raise EarnetError(f"There is no feature table at {path}. Check the path.")
    table = read_table(path, lambda name: _key(name) in TEXT_KEYS)
    spelt = {_key(name): name for name in table.cells if _key(name) in TEXT_KEYS + TIME_KEYS}
    if labelled and "label" not in spelt:
        raise EarnetError(f"{path} has no column 'label'. Add one, beside subject and run.")
    columns = {name: table.numbers(name) for name in table.cells if name not in spelt.values()}
    if wordy := [name for name, values in columns.items() if values is None]:
        warn(f"{path}: column(s) {', '.join(wordy[:5])} hold no numbers and were left out.")
    numeric = {name: values for name, values in columns.items() if values is not None}
    if not numeric:
        raise EarnetError(f"{path} has no feature columns. Add a column of numbers for each.")

    keys = _keys(table, spelt, labelled)
    window = keys.groupby([*PLACE, "recording", "onset_s"], sort=False).ngroup()
    channel, channels = pd.factorize(keys["channel"])
    clash = keys.assign(window=window).duplicated(["window", "channel"])
    clash |= keys["label"] != keys["label"].groupby(window).transform("first")
    if clash.any():
        raise EarnetError(
            f"{path}, line {keys.index[clash][0]} repeats a window, or gives it a second label. "
            "Tell windows apart by subject, session, run, recording, onset_s and channel."
        )
    if partial := int((window.value_counts() < len(channels)).sum()):
        warn(f"{path}: {partial} window(s) lack a row for some of {', '.join(channels)}.")
    values = np.full((window.max() + 1, len(channels), len(numeric)), np.nan, np.float32)
    with np.errstate(over="ignore"):
        values[window, channel] = np.stack(list(numeric.values()), axis=1)
    rows = keys[~window.duplicated()].drop(columns="channel").reset_index(drop=True)
    order = np.lexsort([rows["onset_s"], pd.factorize(rows["recording"])[0]])
    finite = torch.from_numpy(np.where(np.isfinite(values), values, np.nan)[order])
    rows = rows.iloc[order].reset_index(drop=True)
    return FeatureTable(path, rows, finite, list(channels), list(numeric))


def _key(name: str) -> str:
    """However a time is spelt, it must not be taken for a feature: it would give the class away."""
    for key, spelling in zip(TIME_KEYS, (ONSET, DURATION), strict=True):
        if re.fullmatch(spelling, plain(name.removesuffix(" (s)"))):  # a row of units adds that
            return key
    return plain(name)


def _keys(table: Table, spelt: dict[str, str], labelled: bool) -> pd.DataFrame:
    """Without onsets, the rows of a recording and channel are taken to be in order of time."""
    keys = pd.DataFrame({"subject": "1", "session": "1", "run": "1"}, table.cells.index)
    keys = keys.assign(recording="", channel=ONE_CHANNEL, label="")
    for key in (key for key in TEXT_KEYS if key in spelt and (labelled or key != "label")):
        keys[key] = table.cells[spelt[key]].str.strip()
    names = "subject " + keys["subject"] + ", session " + keys["session"] + ", run " + keys["run"]
    keys["recording"] = names + (", " + keys["recording"] if "recording" in spelt else "")
    keys["onset_s"] = keys.groupby(["recording", "channel"]).cumcount().astype(float)
    keys["duration_s"] = 1.0
    for key in (key for key in TIME_KEYS if key in spelt):
        keys[key] = table.numbers(spelt[key])
    if (
        empty := keys.drop(columns="recording").isna().any(axis=1) | keys["recording"].isna()
    ).any():
        raise EarnetError(
            f"{table.path}, line {keys.index[empty][0]}: a cell under "
            f"{', '.join(spelt.values())} is empty or unreadable. Fill it in."
        )
    if "onset_s" in spelt and "duration_s" not in spelt:
        steps = keys.sort_values("onset_s").groupby(["recording", "channel"])["onset_s"].diff()
        keys["duration_s"] = steps[steps > 0].min() if (steps > 0).any() else 1.0
    return keys
