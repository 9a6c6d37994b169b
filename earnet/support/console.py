"""What the command line shows: progress, one-line warnings and one-line errors."""

import io
import logging
import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from tqdm import tqdm

from earnet.support.errors import EarnetError, suggest
from earnet.support.files import names_many
from earnet.support.home import fonts_in_cache
from earnet.support.outside import is_users_fault
from earnet.support.stagers import NAMES

Item = TypeVar("Item")
RUNNING = "running"  # as the value of adapt
LIGHTS = ["lights_off", "lights_on"]
SOUND_OPTIONS = ["stimulus", "competing", "stimulus_starts"]
NUMBER = re.compile(r"(?<![\w.'-])(?<!hannel )(\d+(?:\.\d+)?)(?= |%)")
COUNTED = re.compile(r" (?!of )([\w-]+ )?\w+\(e?s\)")


def progress(items: Iterable[Item], task: str, unit: str) -> Iterable[Item]:
    """A progress bar for work that lasts; it updates rarely when it goes to a log file."""
    return tqdm(items, task, unit=unit, delay=1, mininterval=0.2 if sys.stderr.isatty() else 15)


@contextmanager
def plain_messages(*expected: type[Exception]) -> Iterator[None]:
    """Bad input ends the program with one message. The user's own code keeps its traceback."""
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # it announces its font cache
    for stream in (sys.stdout, sys.stderr):
        # Redirected output on Windows has a code page, which lacks most of the world's letters.
        if isinstance(stream, io.TextIOWrapper) and stream.encoding.lower() != "utf-8":
            stream.reconfigure(
                encoding=None if stream.isatty() else "utf-8", errors="backslashreplace"
            )
    known: tuple[type[Exception], ...] = (EarnetError, OSError, *expected)
    try:
        with fonts_in_cache():
            yield
    except BrokenPipeError:
        sys.exit(1)
    except known as error:
        if is_users_fault(error):
            raise
        if isinstance(error, OSError) and error.filename and error.strerror:
            cure = "Check the path and its permissions, or choose another"
            sys.exit(f"Error: cannot use {error.filename}: {error.strerror}. {cure}.")
        sys.exit(f"Error: {str(error).strip()}")
    except MemoryError:
        sys.exit("Error: the memory ran out. Give fewer subjects or channels, or smaller settings.")
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        sys.exit(130)


def parse_arguments(
    words: Sequence[str], required: Sequence[str], optional: Sequence[str], usage: str
) -> Mapping[str, str]:
    """`key=value` words, as Hydra takes them, but with any character allowed in a path."""
    if {"-h", "--help"} & set(words):
        print(usage)
        sys.exit(0)
    arguments = {}
    for word in words:
        key, equals, value = word.removeprefix("+").partition("=")
        if not equals:
            raise EarnetError(f"'{word}' is not of the form key=value. See --help.")
        if key not in (*required, *optional):
            raise EarnetError(f"'{key}' is not an option. {suggest(key, [*required, *optional])}")
        quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
        arguments[key] = value[1:-1] if quoted else value
    if missing := [key for key in required if not arguments.get(key)]:
        raise EarnetError(f"Give {' and '.join(f'{key}=PATH' for key in missing)}. See --help.")
    return {key: value for key, value in arguments.items() if value not in ("", "null")}


def number_argument(arguments: Mapping[str, str], key: str) -> float | None:
    try:
        return float(arguments[key]) if key in arguments else None
    except ValueError:
        raise EarnetError(f"{key} must be a number, not '{arguments[key]}'.") from None


def require_files(arguments: Mapping[str, str], **kinds: str) -> None:
    """Each keyword names an argument, and says what kind of file it should lead to."""
    for key, kind in kinds.items():
        if key == "checkpoint" and arguments.get(key) in NAMES:
            continue
        if key in arguments and not Path(arguments[key]).expanduser().exists():
            cure = "Look in a run's checkpoints folder" if key == "checkpoint" else "Check the path"
            raise EarnetError(f"There is no {kind} at {arguments[key]}. {cure}.")


def adapt_paths(arguments: Mapping[str, str]) -> list[Path]:
    is_running = arguments.get("adapt") == RUNNING
    return [] if is_running else listed_paths(arguments, "adapt", "recording to adapt to")


def listed_paths(arguments: Mapping[str, str], key: str, what: str = "sound") -> list[Path]:
    """The files that a key names: none, one, or several with commas between them."""
    text = arguments.get(key)
    names = [] if not text else [text] if Path(text).expanduser().exists() else text.split(",")
    for name in names:
        require_files({key: name}, **{key: what})
    return [Path(name).expanduser() for name in names]


def recording_paths(arguments: Mapping[str, str]) -> list[Path]:
    """The files, folders, patterns or cards that `input` lists."""
    text = arguments["input"]
    paths = [Path(name).expanduser() for name in listed(text)]
    paths = [Path(text).expanduser()] if Path(text).expanduser().exists() else paths
    for path in (path for path in paths if not names_many(path)):
        require_files({"input": str(path)}, input="recording")
    return paths


def input_paths(arguments: Mapping[str, str]) -> list[Path]:
    """List the files that a command's arguments name for reading."""
    single = ("checkpoint", "input", "source", "events")
    paths = [Path(arguments[key]).expanduser() for key in single if key in arguments]
    sounds = listed_paths(arguments, "stimulus") + listed_paths(arguments, "competing")
    return paths + adapt_paths(arguments) + sounds


def listed(text: str) -> list[str]:
    """The names in `a,b` or `[a,b]`. One that holds a comma stands in quotes."""
    text = text.strip()
    text = text[1:-1] if text[:1] + text[-1:] == "[]" else text
    names = re.findall(r"""\s*(?:'([^']*)'|"([^"]*)"|([^,]+))""", text)
    return [name for parts in names if (name := "".join(parts).strip())]


def listed_or_one(text: str) -> list[str]:
    """The paths in `[a,b]`, or else the one path that the text is."""
    is_list = re.fullmatch(r"\[[^\[\]]*\]", text) and not Path(text).exists()
    return listed(text) if is_list else [text]


def grouped(notes: Iterable[tuple[str, str]]) -> list[str]:
    """From places and what was noted there, a line for each kind of note."""
    return [
        f"{first}{f' and {len(more)} more, {len(more) + 1} in all' if more else ''}: {what}"
        for what, (first, *more) in merged(notes)
    ]


def merged(notes: Iterable[tuple[str, str]]) -> list[tuple[str, list[str]]]:
    """Notes that differ only in their numbers as one, with its places.

    Counts, as in `3 window(s)`, are added up. Other numbers are given as their range.
    """
    kinds: dict[tuple[str, ...], list[tuple[str, list[str]]]] = {}
    for where, what in notes:
        parts = NUMBER.split(what)
        kinds.setdefault(tuple(parts[::2]), []).append((where, parts[1::2]))
    summaries = []
    for (text, *words), entries in kinds.items():
        places, numbers = zip(*entries, strict=True)
        for values, after in zip(zip(*numbers, strict=True), words, strict=True):
            least, most = min(values, key=float), max(values, key=float)
            if COUNTED.match(after):
                text += f"{sum(map(float, values)):.12g}{after}"
            else:
                text += least + (f" to {most}" if float(least) != float(most) else "") + after
        summaries.append((text, list(dict.fromkeys(places))))
    return summaries


def layout_argument(arguments: Mapping[str, str]) -> dict[str, Any]:
    """As keyword arguments, which are none unless it was given."""
    return {"layout": arguments["layout"]} if "layout" in arguments else {}


def channels_argument(arguments: Mapping[str, str]) -> dict[str, str] | list[str] | None:
    """`a:b,c:d` as a mapping, or `a,c` as a list. Brackets and quotes around them do no harm."""
    if "channels" not in arguments:
        return None
    text = arguments["channels"].strip()
    text = text[1:-1] if text[:1] + text[-1:] in ("[]", "{}") else text
    items = [[n.strip().strip("'\"") for n in re.split("[:=]", item)] for item in text.split(",")]
    if all(len(item) == 1 for item in items):
        return [item[0] for item in items]
    if any(len(item) != 2 for item in items) or len({item[0] for item in items}) < len(items):
        raise EarnetError("Give channels as pairs such as TP9:L1,TP10:R1, with each name once.")
    return {item[0]: item[1] for item in items}
