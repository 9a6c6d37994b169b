"""A dataset from MNE objects, with no card and no files."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import mne
import numpy as np

from earnet.commands.config import Settings
from earnet.data.quality.losses import LONGEST
from earnet.io.cards.card import Card
from earnet.io.cards.dataset import Dataset, Recording
from earnet.io.formats.epochs import event_names, from_epochs
from earnet.io.labels.columns import SHORTEST_TRIAL
from earnet.io.labels.markers import could_be_classes, markers
from earnet.io.labels.targets import is_target, mark_targets
from earnet.io.reading import Reading, origin
from earnet.io.recording import read
from earnet.support.errors import EarnetError, warn

PLACES = ("subject", "session", "run")
Part = tuple[dict[str, str], mne.io.BaseRaw | mne.BaseEpochs]
SHAPES = (
    "data must be a path, MNE Epochs or a Raw; a list of those, which are one person's runs; or a "
    "dict by subject, whose values may be dicts by session."
)


def in_memory(given: Any, settings: Settings) -> Dataset:
    """By default each trial's marker is a class, and every EEG channel is an ear channel."""
    data = settings["data"]
    by_session = "session" in settings["split"]["name"]
    parts = [piece for part in _parts(given, {}, by_session) for piece in _by_metadata(part)]
    if not parts:
        raise EarnetError(SHAPES)
    raws = [_as_raw(part, data) for _, part in parts]
    texts = sorted({text for raw in raws for text in _class_markers(raw, data)})
    labels = {} if "scorer" in data else {text: text for text in texts}  # stages need no map
    card = Card("data in memory", "", ear_channels([raw.info for raw in raws], data), labels)
    recordings: list[Recording] = []
    for (place, _), raw in zip(parts, raws, strict=True):
        fields: dict[str, Any] = dict.fromkeys(PLACES, "1") | place
        name = ", ".join(f"{key} {fields[key]}" for key in PLACES)
        count = sum(
            earlier.name.startswith(f"{name} (") or earlier.name == name for earlier in recordings
        )
        recordings.append(Recording(f"{name} ({count + 1})" if count else name, raw.copy, **fields))
    return Dataset(card, recordings)


def ear_channels(infos: Sequence[mne.Info], data: Settings) -> list[str]:
    """List the EEG channels, but for the scalp's and those that are bad in every recording."""
    names = [infos[0].ch_names[pick] for pick in mne.pick_types(infos[0], eeg=True, exclude=[])]
    always_bad = set.intersection(*(set(info["bads"]) for info in infos))
    return [name for name in names if name not in [*always_bad, *(data["scalp"] or [])]]


def fit_to_epochs(data: Settings, seconds: float, sfreq: float) -> int:
    """Set the data's settings so that epochs are used whole. Gives the samples to leave between.

    That gap is too long to be bridged, so no epoch is taken for another's lead.
    """
    if "scorer" in data:
        data["epoch"] = seconds
    if "trim" in data:
        data |= {"trim": 0, "lead": 0, "length": min(seconds, data["length"])}
    return round(LONGEST * sfreq) + 2 if data.get("lead") else 0


def mark_epochs(raw: mne.io.BaseRaw, target: str, values: np.ndarray) -> None:
    """Give each of the epochs that `from_epochs` joined its number, from `values`, `(epochs,)`."""
    mark_targets(raw, target, raw.annotations.onset, raw.annotations.duration, values)


def _parts(given: Any, place: dict[str, str], by_session: bool) -> Iterator[Part]:
    if isinstance(given, mne.io.BaseRaw | mne.BaseEpochs):
        person = (given.info["subject_info"] or {}).get("his_id")
        yield ({"subject": str(person)} if person else {}) | place, given
    elif isinstance(given, Mapping) and len(place) < len(PLACES):
        level = next(key for key in PLACES if key not in place)
        for name, member in given.items():
            yield from _parts(member, place | {level: str(name)}, by_session)
    elif isinstance(given, Sequence) and not isinstance(given, str) and "run" not in place:
        level = "session" if by_session and "session" not in place else "run"
        for number, member in enumerate(given, start=1):
            yield from _parts(member, place | {level: str(number)}, by_session)
    else:
        raise EarnetError(f"{SHAPES} It holds a {type(given).__name__}.")


def _by_metadata(part: Part) -> Iterator[Part]:
    place, given = part
    table = getattr(given, "metadata", None)
    keys = [key for key in PLACES if table is not None and key in table]
    if table is None or not keys:
        yield part
        return
    given = given.copy().drop_bad(verbose="error")
    table = given.metadata[keys].astype(str).reset_index(drop=True)
    if given.metadata[keys].isna().any(axis=None):
        raise EarnetError(
            f"Some epochs have no value in the metadata column(s) {', '.join(keys)}. Fill in the "
            "missing values, or drop those epochs."
        )
    for values, rows in table.groupby(keys, sort=False):
        yield place | dict(zip(keys, values, strict=True)), given[rows.index.to_numpy()]


def _as_raw(given: mne.io.BaseRaw | mne.BaseEpochs, data: Settings) -> mne.io.BaseRaw:
    """Each marker of epochs lasts from its event to the epoch's end."""
    if isinstance(given, mne.BaseEpochs):
        has_times = not isinstance(given, mne.EpochsArray)
        if has_times:
            given = given.copy().drop_bad(verbose="error")
            given = given[np.argsort(given.events[:, 0], kind="stable")]
        volts = given.get_data(verbose="error")
        sfreq = given.info["sfreq"]
        event = -given.tmin if given.tmin <= 0 <= given.tmax else 0.0
        steps = np.abs(np.diff(given.events[:, 0]))
        if has_times and (steps < 0.9 * volts.shape[2]).any():
            warn(
                "Some epochs overlap, so training and test folds could share samples and inflate "
                "the score. Pass the continuous Raw instead of the Epochs."
            )
        gap = fit_to_epochs(data, volts.shape[2] / sfreq - event, sfreq)
        epochs = given
        given = from_epochs(volts, epochs.info, event_names(epochs), gap, event)
        given.info["temp"] = origin(given)._replace(is_in_order=has_times)
        if target := data.get("target"):
            table = epochs.metadata if epochs.metadata is not None else {}
            if target not in table or table[target].dtype.kind not in "fiu":
                raise EarnetError(f"The epochs' metadata needs a column '{target}' of numbers.")
            mark_epochs(given, str(target), table[target].to_numpy(float))
    return read(given, Reading(data["unit"], data["sfreq"]))


def _class_markers(raw: mne.io.BaseRaw, data: Settings) -> list[str]:
    """Where some markers have a duration, the others are events within their trials."""
    marks = markers(raw)
    marks = marks[could_be_classes(marks["text"])]
    if target := data.get("target"):
        marks = marks[~is_target(marks["text"], str(target)).astype(bool)]
    lasting = marks[marks["duration_s"] >= SHORTEST_TRIAL]
    return list((lasting if len(lasting) and data["window"] is None else marks)["text"])
