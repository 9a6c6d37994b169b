"""Check every numeric setting against its range in `ranges.yaml`, before any work."""

from collections.abc import Iterator, Mapping
from functools import cache
from importlib import resources
from numbers import Real
from typing import Any, NamedTuple

import yaml

from earnet.support.errors import EarnetError, positive, whole_number

SWITCHES = ("model.smoothing", "study.calibrate")  # these take numbers, or true or false


class Range(NamedTuple):
    """Both ends are allowed. If both are whole numbers, so must the value be."""

    low: float
    high: float

    @property
    def is_whole(self) -> bool:
        return isinstance(self.low, int) and isinstance(self.high, int)

    def __str__(self) -> str:
        return " to ".join(f"{end:,}" if isinstance(end, int) else f"{end:g}" for end in self)

    def check(self, key: str, value: Any) -> None:
        try:
            if self.is_whole:
                whole_number(key, value, int(self.low))
            elif self.low >= 0:
                positive(key, value, or_zero=self.low == 0)
        except EarnetError as error:
            raise EarnetError(f"{error} Its range is {self}.") from None
        if not isinstance(value, Real) or not self.low <= float(value) <= self.high:
            raise EarnetError(f"{key} must be from {self}, not {value}.")


@cache
def ranges() -> dict[str, Range]:
    text = (resources.files("earnet.commands") / "ranges.yaml").read_text("utf-8")
    return {key: Range(*ends) for key, ends in yaml.safe_load(text).items()}


def check_ranges(settings: Mapping[str, Any]) -> None:
    """A user's own study, datamodule or body may give a key another meaning, and is left alone."""
    checked = dict(settings)
    if not _is_ours(settings["study"]):
        checked["model"] = None
    for key, value in leaves(checked):
        if (
            key in ranges()
            and value is not None
            and not (key in SWITCHES and isinstance(value, bool))
        ):
            ranges()[key].check(key, value)


def leaves(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Each value under its dotted key. The items of a list share one."""
    if isinstance(value, Mapping) and key not in ranges():
        for name, part in value.items() if _is_ours(value) else ():
            yield from leaves(part, f"{key}.{name}".lstrip("."))
    elif isinstance(value, Mapping | list):
        for part in value.values() if isinstance(value, Mapping) else value:
            yield from leaves(part, key)
    else:
        yield key, value


def _is_ours(section: Mapping[str, Any]) -> bool:
    return str(section.get("_target_", "earnet.")).startswith("earnet.")
