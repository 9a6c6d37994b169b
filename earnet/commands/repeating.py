"""`earnet train repeat=RUN`: run a finished run's command again, and say what differs."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from earnet.support.console import listed_or_one
from earnet.support.errors import EarnetError, warn
from earnet.support.outputs import HYDRA_CONFIG
from earnet.support.sharing import PATH_KEYS

NOT_REPEATED = ("repeat", "sweep", "launcher")  # a sweep's job is repeated as one run


def with_repeated(words: Sequence[str]) -> list[str]:
    """Put the earlier run's settings before these words, which win over them."""
    given = {_key(word): word.partition("=")[2] for word in words}
    if given.get("repeat", "null") == "null":
        return [*words]
    folder = Path(given["repeat"].strip("'\"")).expanduser()
    try:
        stored = yaml.safe_load((folder / HYDRA_CONFIG / "hydra.yaml").read_bytes())["hydra"]
        earlier, start = stored["overrides"]["task"], Path(stored["runtime"]["cwd"])
    except (OSError, yaml.YAMLError, KeyError, TypeError):
        raise EarnetError(
            f"repeat={folder} has no {HYDRA_CONFIG} with a command. Give the folder of a run that "
            "earnet train finished."
        ) from None
    kept = [word for word in earlier if _key(word) not in (*NOT_REPEATED, *given)]
    return [*(_from(start, word) for word in kept), *words]


def warn_of_differences(folder: str, provenance: Mapping[str, Any]) -> None:
    """Compare the code and the files of a run with those of the run that it repeats."""
    path = Path(folder).expanduser() / "metrics.json"
    earlier = json.loads(path.read_bytes()).get("provenance") if path.is_file() else None
    if not earlier:
        warn(f"{path} has no checksums, so earnet cannot tell whether the recordings are the same.")
        return
    if earlier["source_sha256"] != provenance["source_sha256"]:
        made_by = earlier["commit"] or earlier["version"]
        warn(f"{folder} was made by other code, earnet {made_by}. The results may differ.")
    before, now = earlier["recordings"], provenance["recordings"]
    if changed := [name for name in before | now if before.get(name) != now.get(name)]:
        warn(f"{len(changed)} file(s) differ from those of {folder}, such as {changed[0]}.")


def _key(word: str) -> str:
    return word.lstrip("+~").partition("=")[0]


def _from(start: Path, word: str) -> str:
    """A relative path starts from the earlier run's working folder, if it still leads there."""
    key, _, value = word.partition("=")
    if _key(word) not in PATH_KEYS:
        return word
    paths = [start / Path(name).expanduser() for name in listed_or_one(value.strip("'"))]
    if not all(path.exists() for path in paths):
        return word
    return f"{key}={paths[0]}" if len(paths) == 1 else f"{key}={[*map(str, paths)]}"
