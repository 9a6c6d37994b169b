"""Times in a table beside a recording: from its first sample, or by the device's own clock?"""

from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
import pandas as pd

from earnet.io.reading import Stamps, origin
from earnet.io.text.small_table import is_clock, numbers, seconds
from earnet.io.text.timestamps import DAY, UNIX_SECONDS
from earnet.support.errors import EarnetError, warn

SLACK = 1.0  # seconds by which a time may miss the recording, and still be of it


class Timeline(NamedTuple):
    """What a recording knows of its own time."""

    began: datetime | None = None
    lasts: float = 0.0
    stamps: Stamps | None = None

    @classmethod
    def of(cls, raw: mne.io.BaseRaw, start: float = 0.0) -> "Timeline":
        """From `start` seconds into the recording."""
        began = first_moment(raw)
        stamps = stamps_of(raw)
        return cls(
            began and began + timedelta(seconds=start),
            raw.n_times / raw.info["sfreq"] - start,
            stamps and stamps._replace(start=stamps.start + start / stamps.pace),
        )

    def onsets(
        self, path: Path, column: pd.Series, name: str, unit: str | None = None
    ) -> np.ndarray:
        """Give seconds from the start, `(rows,)`, for a column with that `plain` name.

        The device's clock is taken if more of the times then lie in the recording. Where both
        readings fit, the name decides.
        """
        stamps = self.stamps
        if is_clock(str(column.iloc[0])):
            if stamps and stamps.is_time_of_day and "elapsed" not in name:
                times = numbers(path, column)
                return stamps.onsets(times - DAY * round((times[0] - stamps.start) / DAY))
            return seconds(path, column, name, self.began)
        plainly = seconds(path, column, name, unit=unit)
        if column.str.fullmatch(r"\d+:\d\d").all() and not name.endswith("mmss") and plainly.any():
            self._require_minutes(path, column, plainly)
        if stamps is None and self.began and plainly[0] > UNIX_SECONDS[0]:
            stamps = Stamps(self.began.replace(tzinfo=UTC).timestamp())
        if stamps is None or stamps.is_time_of_day or not self.lasts:
            return plainly
        readings = [stamps.onsets(plainly / ticks) for ticks in (1, stamps.ticks, 1e3, 1e6, 1e9)]
        readings = readings if abs(stamps.start) > self.lasts else readings[:2]
        by_clock = max(readings, key=self.inside)
        advantage = self.inside(by_clock) - self.inside(plainly)
        is_stamp = "stamp" in name or name == stamps.column
        if (
            advantage < 0
            or not self.inside(by_clock)
            or (not is_stamp and self.inside(plainly) > 0.5)
        ):
            return plainly
        if "stamp" not in name and not advantage and abs(stamps.start) > 0.05:
            warn(
                f"{path}: its times were taken as the device's clock, which starts at "
                f"{stamps.start:g} s. If they count from the first sample, name the column 'onset'."
            )
        return by_clock

    def _require_minutes(self, path: Path, column: pd.Series, onsets: np.ndarray) -> None:
        """Refuse times such as 1:30, read as `onsets` `(rows,)`, if they also fit as hours."""
        began = self.began
        start = 3600 * began.hour + 60 * began.minute + began.second if began else 0
        if any(self.inside(times) == 1 for times in (60 * onsets, (60 * onsets - start) % DAY)):
            raise EarnetError(
                f"{path}: times such as '{column.iloc[-1]}' may be minutes and seconds, or hours "
                "and minutes. Write them as hh:mm:ss, or name the column 'onset (mm:ss)'."
            )

    def inside(self, onsets: np.ndarray) -> float:
        """Give the share of `onsets`, `(rows,)` in seconds, that lie in the recording."""
        return float(np.mean((onsets > -SLACK) & (onsets < self.lasts + SLACK)))


def first_moment(raw: mne.io.BaseRaw) -> datetime | None:
    """When the first sample was taken, if the file says."""
    date = raw.info["meas_date"]
    return date and date.replace(tzinfo=None) + timedelta(seconds=raw.first_time)


def stamps_of(raw: mne.io.BaseRaw) -> Stamps | None:
    return origin(raw).stamps


def warn_of_missed(onsets: np.ndarray, lasts: float, where: object, cure: str) -> None:
    """Warn of `onsets`, `(markers,)` in seconds from the first sample, that lie on no sample."""
    early, late = onsets < -0.5, onsets > lasts
    if missed := int((early | late).sum()):
        side = "before" if not late.any() else "after" if not early.any() else "outside"
        farthest = float(np.maximum(-onsets, onsets - lasts).max())
        warn(
            f"{where}: {missed} event(s) lie {side} the recording, of {len(onsets)} and by up to "
            f"{farthest:.3g} s. {cure}"
        )
