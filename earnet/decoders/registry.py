"""The kinds of decoder. A checkpoint names a kind, and only its user names code to import."""

import importlib
import inspect
from collections.abc import Sequence
from importlib.metadata import entry_points
from pathlib import Path

from earnet.support.errors import EarnetError
from earnet.support.outside import imported

ENTRY_POINTS = "earnet.decoders"
KINDS: dict[str, type] = {}
# The module in `kinds` of each of earnet's own. Together they would take seconds to import.
SHIPPED = {
    **{kind: kind for kind in ("attention", "backbone", "evoked", "filter_bank", "pipeline")},
    **{kind: kind for kind in ("sleep", "sleep_blend", "sleep_deep", "sleep_starter", "snippets")},
    **{kind: kind for kind in ("ssvep", "ssvep_response", "state", "tracking", "workload")},
    "rating": "state",
    "ssvep_adaptive": "calibrated",
    "ssvep_calibrated": "unguarded_ssvep",
}


def register(kind: str, decoder: type) -> None:
    """The same class may be defined again, as when a notebook's cell runs twice."""
    _import_shipped(kind)
    known = KINDS.get(kind, decoder)
    if _place(known) != _place(decoder):
        raise EarnetError(
            f"The kind '{kind}' is taken by {known.__module__}.{known.__qualname__}. Give "
            f"{decoder.__qualname__} a kind of its own."
        )
    KINDS[kind] = decoder


def find(kind: str, plugin: str | Sequence[str] | None) -> type | None:
    """After importing the plugins; and, if need be, the installed packages that offer decoders."""
    for name in plugin.split(",") if isinstance(plugin, str) else plugin or []:
        imported(name.strip(), "plugin")
    _import_shipped(kind)
    offered = [] if kind in KINDS else entry_points(group=ENTRY_POINTS)
    for entry in sorted(offered, key=lambda entry: entry.name != kind):
        if kind not in KINDS:
            imported(entry.module, f"The entry point {entry.name}")
    return KINDS.get(kind)


def _import_shipped(kind: str) -> None:
    if kind in SHIPPED:
        importlib.import_module(f"earnet.decoders.kinds.{SHIPPED[kind]}")


def _place(decoder: type) -> tuple[object, str]:
    """By file, since a script can also be imported under its name."""
    file = getattr(inspect.getmodule(decoder), "__file__", None)
    return Path(file).resolve() if file else decoder.__module__, decoder.__qualname__
