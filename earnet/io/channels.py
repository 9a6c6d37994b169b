"""A recording's channels: find them by name, and tell the dead ones."""

import difflib
import re
from collections.abc import Sequence

import numpy as np

from earnet.errors import EarnetError

RAILED_SHARE, FLAT_SHARE = 0.25, 0.9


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


def flat_and_railed(body: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which rows are flat, and which rest on their extreme value as a saturated amplifier does."""
    repeats = body[:, 1:] == body[:, :-1]
    extreme = (body == body.max(axis=1, keepdims=True)) | (body == body.min(axis=1, keepdims=True))
    railed = (repeats & extreme[:, 1:]).mean(axis=1) > RAILED_SHARE
    return repeats.mean(axis=1) > FLAT_SHARE, railed


def _plain(name: str) -> str:
    return re.sub(r"^eeg[ _-]+", "", " ".join(name.casefold().split()))
