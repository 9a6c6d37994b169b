"""Match wanted channel names to those of a recording."""

import difflib
import re
from collections.abc import Sequence

from earnet.errors import EarnetError


def find_channel(name: str, present: Sequence[str]) -> int | None:
    """Exact spelling wins; otherwise case and an `EEG ` prefix are ignored."""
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


def _plain(name: str) -> str:
    return re.sub(r"^eeg[ _-]+", "", " ".join(name.casefold().split()))
