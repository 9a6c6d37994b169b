"""A recording's channels: find them by name, and tell the dead ones."""

import difflib
import re
from collections.abc import Mapping, Sequence

import numpy as np

from earnet.support.errors import EarnetError

PREFIX = re.compile(r"^(eeg[ _.-]+|raw_)", re.IGNORECASE)
RAILED_SHARE, FLAT_SHARE = 0.25, 0.9
Renaming = Mapping[str, str] | Sequence[str]


def find_channel(name: str, present: Sequence[str]) -> int | None:
    """Exact spelling wins; otherwise case and a prefix such as `EEG ` are ignored."""
    if name in present:
        return present.index(name)
    matches = [index for index, other in enumerate(present) if _plain(other) == _plain(name)]
    if len(matches) > 1:
        rivals = " and ".join(f"'{present[index]}'" for index in matches)
        raise EarnetError(f"Channel '{name}' could be {rivals}. Spell it as one of them.")
    return matches[0] if matches else None


def require_channels(names: Sequence[str], present: Sequence[str], where: str) -> None:
    missing = [name for name in names if find_channel(name, present) is None]
    if missing:
        nearest = difflib.get_close_matches(missing[0], present, n=1)
        raise EarnetError(
            f"Channel {', '.join(missing)} is missing from {where}. "
            + (f"Did you mean '{nearest[0]}'? " if nearest and nearest[0] not in names else "")
            + f"Present: {', '.join(present)}."
        )


def renamed(
    present: Sequence[str], channels: Renaming, wanted: Sequence[str], where: str
) -> list[str]:
    """`present` with some names replaced by `wanted` ones.

    Args:
        channels: present name -> wanted name, or the other way round where only that fits; or
            the present names in the order of `wanted`.
    """
    if not isinstance(channels, Mapping):
        if isinstance(channels, str) or len(channels) != len(wanted):
            raise EarnetError(
                f"channels must give one name for each of {', '.join(wanted)}, in that order, or "
                f"pairs such as {present[0]}:{wanted[0]}."
            )
        channels = dict(zip(channels, wanted, strict=True))

    def fits(pairs: Mapping[str, str]) -> bool:
        places = [(find_channel(a, present), find_channel(b, wanted)) for a, b in pairs.items()]
        return all(None not in place for place in places)

    pairs = {str(old): str(new) for old, new in channels.items()}
    if not fits(pairs) and fits(reverse := {new: old for old, new in pairs.items()}):
        pairs = reverse if len(reverse) == len(pairs) else pairs
    require_channels(list(pairs), present, where)
    require_channels(list(pairs.values()), wanted, "the checkpoint")
    new = {find_channel(a, present): wanted[find_channel(b, wanted) or 0] for a, b in pairs.items()}
    if len({*new.values()}) < len(pairs):
        raise EarnetError("channels names one channel twice. Give each once.")
    taken = [*new.values()]
    return [
        new.get(index, name if find_channel(name, taken) is None else f"{name} (replaced)")
        for index, name in enumerate(present)
    ]


def flat_and_railed(body: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give masks `(rows,)` of the flat rows of `(rows, times)`, and of the railed ones.

    A railed row rests on its extreme value, as a saturated amplifier does.
    """
    repeats = body[:, 1:] == body[:, :-1]
    extreme = (body == np.max(body, axis=1)[:, None]) | (body == np.min(body, axis=1)[:, None])
    count = repeats.shape[1]
    railed = (repeats & extreme[:, 1:]).sum(1) > RAILED_SHARE * count
    return repeats.sum(1) > FLAT_SHARE * count, railed


def runs(mask: np.ndarray) -> np.ndarray:
    """Give the start and stop of each run of True in a mask `(times,)`, as `(runs, 2)`."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def _plain(name: str) -> str:
    return PREFIX.sub("", " ".join(name.casefold().split()))
