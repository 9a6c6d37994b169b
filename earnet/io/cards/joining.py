"""Several data sets as one: `data.path=[a,b]`."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import mne

from earnet.io.cards.card import Card, make_card
from earnet.io.cards.dataset import Dataset, Recording
from earnet.io.cards.montage import Montage
from earnet.io.channels import find_channel
from earnet.io.reading import rename_channels
from earnet.support.errors import EarnetError
from earnet.support.sharing import short_names

OF_THE_WHOLE = ("name", "ear", "scalp", "reference", "bipolar")  # other overrides go to each card
# A decoder has one value of each of these.
MUST_AGREE = ("window", "target", "epoch", "limit", "partial", "stimulus_starts", "simulated")
MUST_AGREE_ON_CHANNELS = ("reference", "bipolar")
KEPT_IF_AGREED = ("unit", "layout", "variables", "stream")  # they say how to read a new file


def joined(paths: Sequence[Path], overrides: Mapping[str, Any], channels: Any) -> Dataset:
    """Join data sets on the channels that they share. A subject is named `SET/SUBJECT`.

    Args:
        channels: maps some cards' channel names to the common ones; or None.
    """
    of_each = {key: value for key, value in overrides.items() if key not in OF_THE_WHOLE}
    datasets = [Dataset.from_disk(path, of_each) for path in paths]
    names = _names(paths, [dataset.card for dataset in datasets])
    common = _checked_channels(channels, datasets)
    cards = {name: _renamed(d.card, common) for name, d in zip(names, datasets, strict=True)}
    card = _common_card(cards, {key: overrides.get(key) for key in OF_THE_WHOLE})
    recordings = []
    delays = {}
    for name, dataset in zip(names, datasets, strict=True):
        dataset.check_delays()
        for recording in dataset.recordings:
            recordings.append(_member(recording, name, dataset.card, card, common))
            delay = dataset.card.delay_of(recording.subject, recording.session)
            delays[f"{recordings[-1].subject}/{recording.session}"] = delay
    orphans = [
        (f"{name}, {where}", why)
        for name, dataset in zip(names, datasets, strict=True)
        for where, why in dataset.orphans
    ]
    card = replace(card, marker_delay=delays if any(delays.values()) else 0.0)
    return Dataset(card, recordings, orphans, [f for d in datasets for f in d.folders])


def _names(paths: Sequence[Path], cards: Sequence[Card]) -> list[str]:
    """Give the cards' names, or the ends of their paths if two are named alike."""
    if len({card.name for card in cards}) == len(cards):
        return [card.name for card in cards]
    if len(set(names := short_names([*map(str, paths)]))) < len(paths):
        raise EarnetError("data.path lists one data set twice. Give each once.")
    return names


def _checked_channels(channels: Any, datasets: Sequence[Dataset]) -> dict[str, str]:
    if not isinstance(channels, Mapping | None):
        raise EarnetError("Give data.channels as pairs, such as 'data.channels={T3:T7,T4:T8}'.")
    common = {str(old): str(new) for old, new in (channels or {}).items()}
    listed = [name for d in datasets for name in (*_electrodes(d.card), *d.card.scalp)]
    for old in (old for old in common if old not in listed):
        raise EarnetError(
            f"data.channels renames {old}, which no card lists. Choose from: "
            f"{', '.join(dict.fromkeys(listed))}."
        )
    return common


def _electrodes(card: Card) -> list[str]:
    return Montage.of(card.ear, card.reference, card.bipolar).electrodes


def _renamed(card: Card, common: Mapping[str, str]) -> Card:
    def rename(names: Sequence[str]) -> list[str]:
        return [common.get(name, name) for name in names]

    listed = rename(card.ear + card.scalp)
    for name in (name for name in listed if listed.count(name) > 1):
        raise EarnetError(f"data.channels gives {card.name} two channels named {name}. Change one.")
    pairs = {common.get(k, k): [*map(rename, sides)] for k, sides in card.bipolar.items()}
    lists: Any = {key: rename(getattr(card, key)) for key in ("ear", "scalp", "reference")}
    return replace(card, **lists, bipolar=pairs)


def _common_card(cards: Mapping[str, Card], overrides: Mapping[str, Any]) -> Card:
    (first_name, first), *others = cards.items()
    must_agree = [*MUST_AGREE, *(key for key in MUST_AGREE_ON_CHANNELS if overrides[key] is None)]
    for name, other in others:
        for key in (key for key in must_agree if getattr(first, key) != getattr(other, key)):
            raise EarnetError(
                f"{key} is {getattr(first, key)} in {first_name}, and {getattr(other, key)} in "
                f"{name}. Give both cards the same."
            )
        classes = [sorted({*card.labels.values()}) for card in (first, other)]
        if classes[0] != classes[1] and not (first.hypnograms or other.hypnograms or first.target):
            raise EarnetError(
                f"{first_name} has the classes {', '.join(classes[0])}, and {name} has "
                f"{', '.join(classes[1])}. Map the labels of both cards to the same classes."
            )

    def shared(key: str) -> list[str]:
        lists = [getattr(card, key) for card in cards.values()]
        return [c for c in lists[0] if all(find_channel(c, names) is not None for names in lists)]

    if not (shared("ear") or overrides["ear"] or overrides["bipolar"]):
        lists = "; ".join(f"{name} has {', '.join(card.ear)}" for name, card in cards.items())
        raise EarnetError(
            f"The data sets share no ear channel: {lists}. Say which are the same, as in "
            "'data.channels={T3:T7}'."
        )
    entries = asdict(first) | {"name": " + ".join(cards), "labels": _common_labels(cards)}
    entries |= {"ear": shared("ear"), "scalp": shared("scalp"), "marker_delay": 0.0}
    entries["hypnograms"] = dict([p for c in cards.values() for p in c.hypnograms.items()][:1])
    for key in KEPT_IF_AGREED:
        if any(getattr(other, key) != getattr(first, key) for _, other in others):
            del entries[key]
    return make_card({key: value for key, value in entries.items() if value}, overrides)


def _common_labels(cards: Mapping[str, Card]) -> dict[str, str]:
    """Give the markers that a new recording may use: those that mean the same in every card."""
    pairs = dict.fromkeys(pair for card in cards.values() for pair in card.labels.items())
    markers = [marker for marker, _ in pairs]
    labels = {marker: name for marker, name in pairs if markers.count(marker) == 1}
    return labels | {name: name for _, name in pairs if name not in labels.values()}


def _member(
    recording: Recording, name: str, its_card: Card, card: Card, common: Mapping[str, str]
) -> Recording:
    """Give a recording under its set's name. Its card's first scorer stands for the common one."""
    scorers = zip(card.hypnograms, its_card.hypnograms, strict=False)
    scored = recording.hypnograms
    wanted = {
        old: new for old, new in common.items() if old in _electrodes(its_card) + its_card.scalp
    }
    return replace(
        recording,
        name=f"{name}/{recording.name}",
        subject=f"{name}/{recording.subject}",
        load=partial(_with_names, recording, wanted),
        hypnograms={scorer: scored[its] for scorer, its in scorers if its in scored},
        files={f"{name}/{key}": path for key, path in recording.files.items()},
        dataset=name,
        card=its_card,
    )


def _with_names(recording: Recording, common: Mapping[str, str]) -> mne.io.BaseRaw:
    raw = recording.load()
    present = {k: v for k, v in common.items() if find_channel(k, raw.ch_names) is not None}
    return rename_channels(raw, present, [*present.values()], recording.name) if present else raw
