"""Refuse a sweep that would overwrite what its user asked for, before any job starts."""

from collections.abc import Sequence
from importlib import resources

import yaml

from earnet.support.errors import EarnetError

SPLIT_KEYS = ("split", "split.name")


def check_sweep(words: Sequence[str]) -> None:
    """A setting that is given by its key wins over a sweep's, but a choice of `split` does not."""
    given = {key.lstrip("+"): value for key, _, value in (word.partition("=") for word in words)}
    file = resources.files("earnet.conf") / "sweep" / f"{given.get('sweep')}.yaml"
    key = next((key for key in reversed(SPLIT_KEYS) if key in given), None)
    if key is None or not file.is_file():
        return
    sweep = yaml.safe_load(file.read_text("utf-8"))
    asked = f"{key}={given[key]}"
    if sweep.get("split", {}).get("name", given[key]) != given[key]:
        raise EarnetError(
            f"+sweep={given['sweep']} cannot honour {asked}. It chooses on windows that are never "
            "tested, and only split=holdout leaves any. To keep your split, give each setting as a "
            "list, as in 'model.leak=[0.1,0.5]', which every fold searches by itself."
        )
    if key == "split" and "split.name" in sweep["hydra"]["sweeper"].get("params", {}):
        raise EarnetError(
            f"+sweep={given['sweep']} sets the split itself, and would overwrite {asked}. "
            "Leave one of them out."
        )
