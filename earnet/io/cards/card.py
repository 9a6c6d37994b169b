"""The dataset card, `dataset.yaml`: what the files cannot say about themselves."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import yaml

from earnet.io.cards.bids import is_bids
from earnet.io.cards.presets import preset_text, recognise
from earnet.io.cards.values import CONVERTERS, Quoted
from earnet.io.reading import Reading, refuse_if_wide
from earnet.io.text.decoding import read_text
from earnet.support.errors import EarnetError, suggest

CARD_NAME = "dataset.yaml"
MAX_CARD_BYTES = 1_000_000
MAX_DEPTH, MAX_ALIASES = 8, 20


@dataclass(frozen=True)
class Card:
    name: str
    files: str
    ear: list[str]
    labels: dict[str, str] = field(default_factory=dict)
    scalp: list[str] = field(default_factory=list)
    window: list[float] | None = None
    hypnograms: dict[str, str] = field(default_factory=dict)
    epoch: float | None = None
    scoring_starts: str | None = None
    events: str | None = None
    bad_during: list[str] = field(default_factory=list)
    bad_after: list[str] = field(default_factory=list)
    scalp_files: str | None = None
    reference: list[str] = field(default_factory=list)
    bipolar: dict[str, list[list[str]]] = field(default_factory=dict)
    partial: bool = False
    limit: float | None = None
    variables: dict[str, str] = field(default_factory=dict)
    stream: str | None = None
    task: str | None = None
    acquisition: str | None = None
    unit: str | None = None
    sfreq: float | None = None
    simulated: bool = False
    lost_during: list[str] = field(default_factory=list)
    marker_delay: float | dict[str, float] = 0.0
    stimulus: str | None = None
    competing: list[str] = field(default_factory=list)
    stimulus_starts: str | None = None
    target: str | None = None
    layout: dict[str, Any] | None = None
    exclude: dict[str, str] = field(default_factory=dict)  # subjects, each with the reason
    event_columns: dict[str, str] = field(default_factory=dict)
    hypnogram_columns: dict[str, str] = field(default_factory=dict)

    def reading(self, wanted: Sequence[str] = ()) -> Reading:
        given = self.unit, self.sfreq, self.variables, self.stream
        of_bids: dict[str, Any] = {"target": self.target, "event_columns": self.event_columns}
        of_bids = {} if self.events else of_bids  # they then describe the card's own tables
        return Reading(*given, wanted=wanted, layout=self.layout, is_bids=not self.files, **of_bids)

    def delay_of(self, subject: str, session: str) -> float:
        """Seconds by which a session's events come after their markers."""
        if not isinstance(self.marker_delay, dict):
            return self.marker_delay
        delays = {delay_key(place): seconds for place, seconds in self.marker_delay.items()}
        return delays.get(delay_key(f"{subject}/{session}"), delays.get(delay_key(session), 0.0))

    def as_yaml(self) -> str:
        stated = {key: value for key, value in asdict(self).items() if value}
        return yaml.safe_dump(stated, sort_keys=False, default_flow_style=None)


def delay_key(place: str) -> str:
    """The command line reads 01 as a number, so leading zeros do not count."""
    return "/".join(str(int(part)) if part.isdecimal() else part for part in place.split("/"))


def require_card_path(path: Path) -> None:
    if not path.exists():
        raise EarnetError(f"There is nothing at data.path={path}. Check the path.")


def load_card(path: Path, overrides: Mapping[str, Any]) -> tuple[Card, Path]:
    """The card at or in `path`, and the folder that its patterns start from.

    A preset lies under the card, and overrides lie over it. A BIDS root needs no card.
    """
    file = path / CARD_NAME if path.is_dir() else path
    require_card_path(path)
    root = file.parent
    overrides = dict(overrides)
    try:
        entries = _read(file) if file.exists() else {}
        named = [given.pop("preset", None) for given in (overrides, entries)]
        if preset := named[0] or named[1] or (None if file.exists() else recognise(root)):
            entries = _parse(preset_text(str(preset))) | entries
        if not (entries.get("files") or overrides.get("files") or is_bids(root)):
            if file.exists():
                make_card(entries, overrides)  # a misspelt key is the likelier fault
                raise EarnetError("'files' is missing or empty. Add it to the card.")
            raise EarnetError(f"There is no card. Draft one: earnet describe input={path}")
        entries["name"] = entries.get("name") or file.resolve().parent.name or "dataset"
        return make_card(({} if file.exists() else {"ear": "auto"}) | entries, overrides), root
    except EarnetError as error:
        raise EarnetError(f"{file}: {error}") from None


def make_card(entries: Mapping[str, Any], overrides: Mapping[str, Any]) -> Card:
    values: dict[str, Any] = {"files": ""}
    for key, value in {**entries, **{k: v for k, v in overrides.items() if v is not None}}.items():
        if key not in CONVERTERS:
            raise EarnetError(f"'{key}' is not a card key. {suggest(key, [*CONVERTERS, 'preset'])}")
        if value not in (None, "", "null", "~"):
            values[key] = CONVERTERS[key](key, value)
    pairs = list(values.get("bipolar", {}))
    ear = values.get("ear", [])
    values["ear"] = ([] if pairs and ear == ["auto"] else ear) + [n for n in pairs if n not in ear]
    if not values["ear"]:
        raise EarnetError("'ear' is missing or empty. Add it to the card.")
    card = Card(**values)
    if card.competing and not card.stimulus:
        raise EarnetError("'competing' needs 'stimulus', the attended talker. Add it to the card.")
    if card.hypnogram_columns and not card.hypnograms:
        raise EarnetError("'hypnogram_columns' needs 'hypnograms'. Add it to the card.")
    if card.event_columns and card.files and not (card.events or card.target):
        raise EarnetError("'event_columns' needs 'events'. Add it to the card.")
    refuse_if_wide("The card", len(card.ear + card.scalp))
    if repeated := [name for name, count in Counter(card.ear + card.scalp).items() if count > 1]:
        raise EarnetError(f"Channel '{repeated[0]}' is listed twice in ear and scalp. Keep one.")
    return card


class _TextLoader(yaml.BaseLoader):
    """Leaves every scalar as text, so that `off` or `010` stay names, and refuses repeated keys."""

    def construct_scalar(self, node: Any) -> Any:
        return Quoted(node.value) if node.style else node.value

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, value in node.value:
            if isinstance(key.value, str) and key.value in seen:
                line = key.start_mark.line + 1
                raise EarnetError(f"'{key.value}' stands twice (line {line}). Keep one.")
            seen.add(key.value if isinstance(key.value, str) else None)
            if key.value == "labels" and isinstance(value, yaml.MappingNode):
                _refuse_cut_classes([name for _, name in value.value])
        return super().construct_mapping(node, deep)


def _refuse_cut_classes(names: list[yaml.Node]) -> None:
    """YAML takes the ` #1` of `tone #1` for a comment, which could make two classes one."""
    endings: dict[str, set[str]] = {}
    for name in (name for name in names if isinstance(name, yaml.ScalarNode) and not name.style):
        mark = name.end_mark
        cut = re.match(r" +#[^\s\0]+", (mark.buffer or "")[mark.pointer : mark.pointer + 80])
        endings.setdefault(name.value, set()).add(cut[0] if cut else "")
        if cut and (cut[0].lstrip(" #")[:1].isdecimal() or len(endings[name.value] - {""}) > 1):
            raise EarnetError(
                f"Line {mark.line + 1}: YAML takes the end of '{name.value}{cut[0]}' for a "
                "comment. Put the class in quotes, or a space after the #."
            )


def _read(file: Path) -> dict[str, Any]:
    if file.suffix.lower() not in (".yaml", ".yml") or file.stat().st_size > MAX_CARD_BYTES:
        raise EarnetError(
            f"This is not a card, which is YAML of at most 1 MB. Point data.path at a {CARD_NAME} "
            "or its folder."
        )
    return _parse(read_text(file).replace("\u00a0", " ").expandtabs(2))


def _parse(text: str) -> dict[str, Any]:
    try:
        depth = 0
        open_anchors: list[int] = []  # the depths at which they began
        n_aliases = 0
        for event in yaml.parse(text, yaml.BaseLoader):  # lazily, so that it stops at once
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            open_anchors = [level for level in open_anchors if level <= depth]
            is_named = isinstance(event, yaml.CollectionStartEvent) and event.anchor
            open_anchors += [depth] if is_named else []
            n_aliases += isinstance(event, yaml.AliasEvent)
            if isinstance(event, yaml.AliasEvent) and (open_anchors or n_aliases > MAX_ALIASES):
                raise EarnetError(
                    f"Its YAML aliases are nested, or more than {MAX_ALIASES}, and could exhaust "
                    "the memory. Write their values out."
                )
            if depth > MAX_DEPTH:
                raise EarnetError(f"The YAML nests too deeply. Use at most {MAX_DEPTH} levels.")
        entries = yaml.load(text, _TextLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "context_mark", None) or getattr(error, "problem_mark", None)
        raise EarnetError(
            f"Invalid YAML{f' near line {mark.line + 1}' if mark else ''}. Check its brackets and "
            "indentation, and put patterns that hold { or * in quotes."
        ) from error
    if not isinstance(entries, dict):
        raise EarnetError("A card is a list of 'key: value' lines. Give files, ear and labels.")
    return entries
