"""Which columns of an events table or a hypnogram say when each row begins, and how long it lasts.

A column that the card names comes first, and then one with the standard name. Where two readings
remain, the table is refused.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from earnet.io.labels.clocks import Timeline
from earnet.io.text.small_table import (
    DURATION,
    NO_VALUE,
    ONSET,
    UNITS,
    decimals,
    is_clock,
    numbers,
    plain,
    seconds,
)
from earnet.support.errors import EarnetError, suggest

ROLES = ("time", "end", "duration", "label", "unit", "duration_unit")  # the keys in a card
UNIT_NAMES = {  # each with the pattern that ends the name of a column in that unit
    "samples": "samples?(index|number|no|nr)?",
    "ms": "ms|msecs?|milliseconds",
    "min": "mins?|minutes",
    "s": "(?<!epoch)s|sec|hhmmss",
    "epochs": "epoch(s|number|no|nr|index)?",
}
SAMPLE = rf"(onset|start|beg(in)?)?(in)?{UNIT_NAMES['samples']}"
TIME = f"{ONSET}|{SAMPLE}"
END = rf"(end|stop|offset)(time)?({UNITS}|(in)?samples?)"
SAME_TIME = 0.05  # seconds within which two columns say the same
SHORTEST_TRIAL = 0.1  # seconds; formats give markers a duration of 0 or of one sample


@dataclass(frozen=True)
class LabelTable:
    """The text of a table's cells, by line number and the column's place.

    Attributes:
        key: the card's key that names its columns.
        chosen: the value of that key.
    """

    path: Path
    header: Sequence[str]
    cells: pd.DataFrame
    key: str
    chosen: Mapping[str, str]

    def matching(self, pattern: str) -> list[int]:
        return [k for k, name in enumerate(self.header) if re.fullmatch(pattern, plain(name))]

    def named(self, role: str) -> list[int]:
        """Give the column that the card names for a role, or none."""
        if not (name := self.chosen.get(role)):
            return []
        if len(places := self.matching(re.escape(plain(name)))) != 1:
            hint = suggest(name, self.header)
            raise EarnetError(f"{self.path} needs one column '{name}', for {self.key}. {hint}")
        return places

    def only(self, role: str, *patterns: str) -> int | None:
        """Give the one column of a role: by the card, or by the first pattern that any name has."""
        places = self.named(role) or next(filter(None, map(self.matching, patterns)), [])
        if len(places) > 1:
            raise self.ambiguity(role, places)
        return places[0] if places else None

    def ambiguity(self, role: str, places: Sequence[int]) -> EarnetError:
        rivals = " and ".join(f"'{self.header[place]}'" for place in places)
        are_scorers = role == "label" and "hypnogram" in self.key
        cure = "Give each scorer a file" if are_scorers else "Remove all but one"
        return EarnetError(
            f"{self.path}: the columns {rivals} could each hold the {role}. {cure}, or name "
            f"the right one in the card, as in {self.key}: {{{role}: {self.header[places[0]]}}}."
        )

    def unit_of(self, place: int, role: str = "unit") -> str | None:
        """Give the unit that the card or the column's name states."""
        name = plain(self.header[place])
        stated = (unit for unit, end in UNIT_NAMES.items() if re.search(f"({end})$", name))
        return self.chosen.get(role) or next(stated, None)


@dataclass(frozen=True)
class Scale:
    """It turns a column into seconds from the start of its recording."""

    timeline: Timeline
    sfreq: float | None
    epoch: float | None = None

    def onsets(
        self, table: LabelTable, column: pd.Series, name: str, unit: str | None
    ) -> np.ndarray:
        """Give `(rows,)` seconds. Samples count from 0, and epochs from 1 unless one is 0."""
        if unit not in ("samples", "epochs"):
            return self.timeline.onsets(table.path, column, plain(name), unit)
        counted = self.lengths(table, column, unit)
        return counted - min(self.epoch or 0, counted[0]) if unit == "epochs" else counted

    def lengths(self, table: LabelTable, column: pd.Series, unit: str | None) -> np.ndarray:
        """Give `(rows,)` seconds, and 0 for an empty cell."""
        if unit not in ("samples", "epochs"):
            return seconds(table.path, column, "duration", unit=unit or "s")
        if not (step := self.epoch if unit == "epochs" else self.sfreq and 1 / self.sfreq):
            raise EarnetError(f"{table.path} counts {unit}, of unknown length. Give seconds.")
        return step * numbers(table.path, column, or_zero=True, are_whole=True)


def time_columns(table: LabelTable) -> list[int]:
    """Give the columns that may hold the onsets. There are several only if none is standard."""
    # Emotiv's is the latency. Elsewhere a latency counts samples, or is a reaction time.
    standard = ["latency"] * bool(table.matching("markerid")) + ["onset", f"onset(time)?{UNITS}"]
    if places := table.named("time") or next(filter(None, map(table.matching, standard)), []):
        return places
    others = table.matching(f"{DURATION}|{END}") + table.named("end") + table.named("duration")
    firsts = table.cells.iloc[0] if len(table.cells) else {}
    clocks = [k for k, cell in firsts.items() if is_clock(cell) and k not in others]
    return list(dict.fromkeys([*table.matching(TIME), *clocks]))


def spans_of(table: LabelTable, places: Sequence[int], scale: Scale) -> pd.DataFrame:
    """Give each row's `onset_s` and `duration_s`, from the `time_columns` at `places`."""
    place, onsets = _onsets(table, places, scale)
    durations = durations_of(table, scale, onsets, table.unit_of(place))
    if durations is None and (end := table.only("end", END)) is not None:
        cells = table.cells[end]
        cells = cells.mask(cells.str.casefold().isin(NO_VALUE), table.cells[place])
        unit = table.unit_of(end) or table.unit_of(place)
        durations = scale.onsets(table, cells, table.header[place], unit) - onsets
        if (durations < 0).any():
            raise EarnetError(
                f"{table.path}, line {cells.index[durations.argmin()]}: '{table.header[end]}' lies "
                "before the row's start. If it is no end, give it another name."
            )
    durations = 0 * onsets if durations is None else durations
    return pd.DataFrame({"onset_s": onsets, "duration_s": durations}, table.cells.index)


def durations_of(
    table: LabelTable, scale: Scale, onsets: np.ndarray | None = None, unit: str | None = None
) -> np.ndarray | None:
    """Give `(rows,)` seconds, or None if no column holds them.

    Beside `onsets`, `(rows,)`, that were in another `unit`, durations that state none may be in
    seconds or in that unit. The one in which they fit between the onsets is taken.
    """
    if table.named("end") or (place := table.only("duration", "duration", DURATION)) is None:
        return None
    column = table.cells[place]
    stated = table.unit_of(place, "duration_unit")
    plainly = scale.lengths(table, column, stated)
    is_whole = not (decimals(column) % 1 > 0).any() and not column.str.contains(":").any()
    if stated or onsets is None or unit in (None, "s", "epochs") or not plainly.any():
        return plainly
    if unit == "samples" and not is_whole:
        return plainly
    alike = scale.lengths(table, column, unit)
    lasts = max(scale.timeline.lasts, onsets.max())
    room = np.append(np.unique(onsets), lasts)[np.unique(onsets).searchsorted(onsets) + 1] - onsets
    fits = [np.mean(lengths <= 1.05 * room + SAME_TIME) > 0.5 for lengths in (plainly, alike)]
    if fits[0] and (not fits[1] or np.median(alike[alike > 0]) < SHORTEST_TRIAL):
        return plainly
    if fits[1] and not fits[0]:
        return alike
    raise EarnetError(
        f"{table.path}: the unit of '{table.header[place]}' may be seconds or {unit}. Name the "
        f"column duration_s or duration_{unit}, or set {table.key}: {{duration_unit: s}}."
    )


def are_ends(starts: np.ndarray, seconds_or_ends: np.ndarray) -> bool:
    """Say whether an unnamed column `(rows,)` holds the ends of rows, and not their durations."""
    rises = (np.diff(seconds_or_ends)[np.diff(starts) > 0] > 0).all()
    return bool(rises and (seconds_or_ends >= starts).all())


def _onsets(table: LabelTable, places: Sequence[int], scale: Scale) -> tuple[int, np.ndarray]:
    """Give the column that is read, and its seconds `(rows,)`.

    Of several columns, those that lie in the recording must agree.
    """
    readings = {}
    errors = []
    for place in sorted(places, key=lambda place: is_clock(table.cells[place].iloc[0])):
        try:
            column, name = table.cells[place], table.header[place]
            readings[place] = scale.onsets(table, column, name, table.unit_of(place))
        except EarnetError as error:
            errors.append(error)
    if len(errors) > sum(is_clock(table.cells[place].iloc[0]) for place in places) or not readings:
        raise errors[0]
    inside = [place for place in readings if scale.timeline.inside(readings[place]) > 0.5]
    first, *others = inside or readings
    for other in others:
        slack = 1.0 if is_clock(table.cells[other].iloc[0]) else SAME_TIME
        if np.abs(readings[other] - readings[first]).max() > slack:
            raise table.ambiguity("time", [first, other])
    return first, readings[first]
