"""Which channels of a recording hold EEG, for a decoder that takes any."""

import re
from collections.abc import Sequence

from earnet.io.cards.montage import SCALP_NAME, side_of
from earnet.io.channels import PREFIX
from earnet.io.reading import NOT_EEG

OTHER_SIGNALS = re.compile(
    r"e[ock]g|emg|^[lr]oc|chin|leg|resp|flow|nasal|thor|abd|chest|snor|sound|pleth|pulse|s[pa]o2|"
    r"temp|position|light|event|mark|status|trig|^sti|time",
    re.IGNORECASE,
)


def eeg_channels(names: Sequence[str]) -> list[str]:
    """Those named like an ear or scalp electrode, or else those not named like anything else.

    EDF files call every signal EEG, so only the names can tell.
    """
    possible = [n for n in names if not OTHER_SIGNALS.search(n) and not NOT_EEG.fullmatch(n)]
    return [name for name in possible if _is_electrode(name)] or possible


def _is_electrode(name: str) -> bool:
    first = re.split(r"[-:/]", PREFIX.sub("", name.strip()))[0]
    return name.lower().startswith("eeg") or bool(side_of(first) or SCALP_NAME.match(first))
