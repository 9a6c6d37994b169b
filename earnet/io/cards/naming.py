"""Guess a card's patterns from the names of files."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePosixPath

import pandas as pd

HINTS = {
    "subject": r"(sub(j|ject)?|s|p|participant|id|user)",
    "session": r"(ses(s|sion)?|day|night|visit)",
    "run": r"(run|r|block|trial|rec(ording)?)",
}
MONTH = r"(?:19|20)\d\d[-._]?(?:0[1-9]|1[0-2])"
UNIX_TIME = r"1\d{9}(?:\d{3})?"
DATE = rf"\d+(?:[-._T:]\d+){{2,}}|(?:{MONTH}(?:[0-3]\d(?:[-_T]?\d{{4,6}})?)?|{UNIX_TIME})(?!\d)"
WORD = r"[^\W\d_]+"
TOKEN = rf"{DATE}|{WORD}|\d+|."  # a date or time, a word, a number, a mark
PHRASE = rf"{DATE}|{WORD}(?:[-_ ]{WORD})*|\d+|."  # for labels such as eyes_open
IN_A_YEAR = re.compile(r"(^|/)(19|20)\d\d/(\d\d?/){0,2}$")


def guess_pattern(names: Sequence[str], needs_label: bool = False) -> str:
    """Each number, date or word that differs between the files becomes a field.

    Args:
        needs_label: the files hold no markers, so a word before a number is likely their class.
    """
    tokens = [re.findall(TOKEN, name) for name in names]
    if not _are_alike(tokens) and all(re.search(r"\d", PurePosixPath(n).stem) for n in names):
        tokens = [re.findall(PHRASE, name) for name in names]
    if not _are_alike(tokens):
        suffix = PurePosixPath(names[0]).suffix
        depth = names[0].count("/")
        is_dated = re.search(DATE, names[0].partition("/")[0]) or IN_A_YEAR.match(names[0][:5])
        first = "{session}/" if is_dated else "{subject}/"
        return first * min(depth, 1) + "*/" * (depth - 1) + f"{{run}}{suffix}"
    columns = list(zip(*tokens, strict=True))
    parts = list(tokens[0])
    varying = [place for place, column in enumerate(columns) if len(set(column)) > 1]
    fields: dict[int, str] = {}
    for place in varying:
        word = re.split(r"[\W\d_]", "".join(parts[:place]).lower().rstrip("-_ "))[-1]
        hinted = [field for field, hint in HINTS.items() if re.fullmatch(hint, word)]
        rivals = [columns[other] for other, field in fields.items() if field in hinted]
        is_count = parts[place].isdigit() and not _is_date(parts, place)
        if hinted and is_count and set(rivals) <= {columns[place]}:
            fields[place] = hinted[0]
    for place in (place for place in varying if place not in fields):
        same = [field for other, field in fields.items() if columns[other] == columns[place]]
        wanted = _likely_fields(columns, varying, place, needs_label)
        fields[place] = [*same, *(f for f in wanted if f not in fields.values()), "*"][0]
    for place, field in fields.items():
        parts[place] = field if field == "*" else f"{{{field}}}"
    return "".join(parts)


def pattern_beside(names: Sequence[str], recordings: Iterable[Mapping[str, str]]) -> str:
    """For files that belong to recordings: what differs is a field that they spell too, or `*`."""
    tokens = [re.findall(TOKEN, name) for name in names]
    if len({len(name_tokens) for name_tokens in tokens}) > 1:
        return guess_pattern(names)
    spelt = pd.DataFrame(list(recordings))
    parts = []
    for column in zip(*tokens, strict=True):
        fits = [f"{{{field}}}" for field, values in spelt.items() if set(column) <= set(values)]
        unused = [field for field in fits if field not in parts]
        parts.append(column[0] if len(set(column)) == 1 else [*unused, *fits, "*"][0])
    return "".join(parts)


def _are_alike(tokens: list[list[str]]) -> bool:
    return len({len(name_tokens) for name_tokens in tokens}) == 1


def _is_date(parts: Sequence[str], place: int) -> bool:
    up_to = "".join(parts[: place + 2])
    return bool(re.fullmatch(DATE, parts[place]) or IN_A_YEAR.search(up_to))


def _likely_fields(
    columns: list[tuple[str, ...]], varying: list[int], place: int, needs_label: bool
) -> list[str]:
    parts = [tokens[0] for tokens in columns]
    column = columns[place]
    in_folder = "/" in parts[place:]
    if _is_date(parts, place):
        return ["session", "run"] if in_folder else ["run", "session"]
    if parts[place][0].isdigit():
        return ["run"] if place == varying[-1] and not in_folder else list(HINTS)
    later = [columns[other] for other in varying if other > place and columns[other] != column]
    if in_folder or any(tokens[0][0].isalpha() for tokens in later):
        return ["subject", "label"]
    is_counted = any(part.isdigit() for part in parts[place:])
    is_distinct = len(set(column)) == len(column) > 2
    return ["subject", "label"] if is_distinct and not (needs_label and is_counted) else ["label"]
