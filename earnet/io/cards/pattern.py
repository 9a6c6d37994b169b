"""Find a card's files, and read subject, session, run and label from their names."""

import glob
import re
from pathlib import Path

from earnet.support.errors import EarnetError, suggest
from earnet.support.outputs import without_outputs

FIELDS = ("subject", "session", "run", "label")
TOKEN = re.compile(r"(\{[^{}]*\}|\*)")
# Where two fields of unknown width meet, neither may end inside a number or a word.
BETWEEN_WORDS = r"(?!(?<=\d)\d|(?<=[a-z])[a-z]|(?<=[A-Z])[A-Za-z])"


def find_files(root: Path, pattern: str, key: str = "files") -> dict[str, dict[str, str]]:
    """Paths relative to `root`, by subject, session and run, with the fields they spell."""
    wildcard, expression = _translate(pattern, key)
    # glob.glob, unlike Path.glob, skips hidden files such as the ._ copies that macOS leaves.
    names = [Path(name).as_posix() for name in glob.glob(wildcard, root_dir=root)]  # noqa: PTH207
    names = without_outputs(root, names) if key == "files" else names
    matches = {name: re.fullmatch(expression, name) for name in sorted(names, key=natural_order)}
    fields_of = {name: match.groupdict() for name, match in matches.items() if match}
    if not fields_of:
        present = sorted(path.name for path in root.iterdir() if path.suffix != ".yaml")
        cure = "Give a width, as in {subject:2}" if "}{" in pattern else "Correct the pattern"
        raise EarnetError(
            f"No file in {root} matches {key}: '{pattern}'. {cure}; the folder holds "
            f"{', '.join(present[:6]) or 'nothing else'}{'...' if len(present) > 6 else ''}."
        )
    order = {
        name: [natural_order(fields_of[name].get(f, "")) for f in FIELDS[:3]] for name in fields_of
    }
    return {name: fields_of[name] for name in sorted(fields_of, key=order.__getitem__)}


def match_files(
    root: Path, pattern: str, recordings: dict[str, dict[str, str]], key: str, shared: bool = False
) -> dict[str, str]:
    """For each recording that has one, the file of `pattern` that spells the same fields.

    Args:
        shared: whether one file may serve several recordings.
    """
    matches: dict[str, str] = {}
    for file, fields in find_files(root, pattern, key).items():
        owners = [
            name
            for name, recording in recordings.items()
            if all(recording.get(field, value) == value for field, value in fields.items())
        ]
        taken = [matches[name] for name in owners if name in matches]
        if taken or (len(owners) > 1 and not shared):
            rivals = [taken[0], file] if taken else owners[:2]
            raise EarnetError(
                f"'{pattern}' cannot tell {' from '.join(rivals)}. Use the same fields, such as "
                f"{{subject}} and {{run}}, in files and {key}."
            )
        matches.update(dict.fromkeys(owners, file))
    return matches


def _translate(pattern: str, key: str) -> tuple[str, str]:
    """A wildcard that finds the candidates, and a regular expression that reads their fields."""
    wildcard = ""
    expression = ""
    is_open = False
    for part in filter(None, TOKEN.split(pattern.replace("\\", "/").removeprefix("./"))):
        if not TOKEN.fullmatch(part):
            wildcard = wildcard + glob.escape(part)
            expression = expression + re.escape(part)
            is_open = False
            continue
        name, width = re.findall(r"^(.*?)(?::([1-9]\d?))?$", part[1:-1], re.DOTALL)[0]
        if part != "*" and name not in FIELDS:
            raise EarnetError(f"{key} has the unknown field {part}. {suggest(name, FIELDS)}")
        if is_open and not width:
            expression += BETWEEN_WORDS
        if part == "*":
            expression += "[^/]*"
        elif f"(?P<{name}>" in expression:
            expression += f"(?P={name})"
        else:
            expression += f"(?P<{name}>[^/]{{{width}}})" if width else f"(?P<{name}>[^/]+?)"
        wildcard = wildcard.removesuffix("*") + "*"
        is_open = not width
    return wildcard, expression


def natural_order(text: str) -> list[tuple[int, str]]:
    """A sort key under which run2 comes before run10."""
    return [(int(part) if part.isdecimal() else -1, part) for part in re.split(r"(\d+)", text)]
