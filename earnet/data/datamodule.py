"""The base of every study's datamodule: it cuts windows and serves them by fold."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self, cast

import mne
import numpy as np
import pandas as pd
import torch
from torch import Tensor

from earnet.data.copies import Copies
from earnet.data.cutter import Cutter, usable_of
from earnet.data.fingerprints import fingerprints, of_windows
from earnet.data.ledger import WATCHED, Ledger
from earnet.data.quality.losses import LONGEST, longest_bridge
from earnet.data.quality.profile import Profile
from earnet.data.source import StudySource
from earnet.data.spans import tile, with_duration
from earnet.data.spec import TARGET, Spec
from earnet.data.splits import DATASET, Fold, Split, validation_groups
from earnet.data.surroundings import MARKER, Surroundings
from earnet.data.windows import FeatureWindows, Windows
from earnet.io.cards.dataset import Recording
from earnet.io.channels import require_channels
from earnet.signal.rhythms import bands_within
from earnet.support.console import progress
from earnet.support.errors import EarnetError, positive, switch

FROM_CARD = ("simulated", "limit", "reference", "bipolar", "partial")
OF_FORMATS = ("variables", "stream", "layout")


class StudyData(StudySource):
    """The base of a study's datamodule. After `setup`, it holds all the windows.

    A subclass defines `pass_band`, and `simulate` if it is to run without recordings.

    Args:
        lead: seconds kept before each window, in which filters settle.
        band: the pass band `[low, high]` in Hz that the user asked for, if any.
        **source: the other keys under `data`, such as `path`, `subjects`, `bridge` and `guard`.

    Examples:
        >>> class AlphaData(earnet.StudyData):
        ...     def pass_band(self, sfreq):
        ...         return self.band or [8.0, 13.0]
    """

    spec: Spec
    windows: Windows
    tiling: tuple[float, float] | None = None  # length and step in seconds; None: a window a trial
    usual_front = "bands"  # of a pipeline that is given none
    n_unusable = 0  # labelled windows that the cutter refused

    def __init__(self, *, lead: float, band: Sequence[float] | None = None, **source: Any) -> None:
        bridge = source.pop("bridge", None)
        guard = source.pop("guard", True)
        super().__init__(**source)
        self.check_labels()
        self.lead = positive("data.lead", lead, or_zero=True, at_most=60)
        if band is not None and (not isinstance(band, list | tuple) or len(band) != 2):
            raise EarnetError(f"data.band must be [low,high] in Hz, not {band}.")
        self.band = None if band is None else [positive("data.band", edge) for edge in band]
        if self.band and self.band[0] >= self.band[1]:
            raise EarnetError(f"data.band must be [low,high] with low below high, not {band}.")
        if bridge is not None:
            bridge = positive("data.bridge", bridge, or_zero=True, at_most=LONGEST)
        self._bridge = bridge
        self.guards = switch("data.guard", guard)
        self.ledger = Ledger()
        self.copies = Copies()
        self._recut: dict[tuple[Any, ...], Any] = {}
        self._shrink: Callable[[Windows], Windows] = lambda windows: windows

    @abstractmethod
    def pass_band(self, sfreq: float) -> list[float]:
        """The band to use, given `self.band` as the user set it."""

    def classes(self) -> list[str]:
        return list(dict.fromkeys(self.labels.values()))

    def check_labels(self) -> None:
        if self.card.target:
            raise EarnetError(
                f"The card has target: {self.card.target}, a number, and this study needs classes. "
                "Use +experiment=state_auto, or take target out of the card."
            )
        if len(self.classes()) < 2:
            raise EarnetError("labels must name two classes or more. Add them to the card.")

    def shrink_with(self, shrink: Callable[[Windows], Windows]) -> None:
        """Keep what `shrink` makes of each recording's windows, so that a cohort fits in memory."""
        self._shrink = shrink

    def describe_trials(self, trials: pd.DataFrame, raw: mne.io.BaseRaw) -> pd.DataFrame:
        """A chance to add columns to one recording's trials, or to give several one number."""
        return trials

    def setup(self, stage: str | None = None) -> None:
        if hasattr(self, "windows"):
            return
        parts: list[Windows] = []
        channels: dict[str, None] = {}
        self._n_trials = 0
        for recording in self.each_recording():
            raw = self.load(recording)
            channels.update(dict.fromkeys(raw.ch_names))
            if not parts:
                self.spec = self.first_spec(min([float(raw.info["sfreq"]), *self._other_rates()]))
            parts.append(self._cut(recording, raw))
        self.copies.require_distinct_signals()
        require_channels(self.card.scalp, list(channels), "every recording")
        if not any(map(len, parts)):
            if self.misread:
                raise EarnetError(self.misread)
            names = {recording.name for recording in self.dataset.recordings}
            cause = ": ".join(next((note for note in self.left_out[::-1] if note[0] in names), ()))
            raise EarnetError(
                f"No usable trial was found. {cause} {self.label_hint()}Check labels and window."
            )

        table = pd.concat([part.table for part in parts if len(part)], ignore_index=True)
        table["class_index"] = self.class_indices(table)
        table["sequence"] = table.groupby(["recording", "stretch"], sort=False).ngroup()
        if self.dataset.set_of:
            table[DATASET] = table["subject"].map(self.dataset.set_of)
        self.windows = type(parts[0])(table, [signal for part in parts for signal in part.signals])
        durations = table["duration_s"][table["class_index"] >= 0]
        self.spec = replace(self.spec, duration=float(durations.median()))

    def class_indices(self, table: pd.DataFrame) -> np.ndarray:
        """Give each window's place among the classes, `(windows,)`.

        It is -1 for a window that is neither learned nor scored.
        """
        indices = pd.Index(self.spec.classes).get_indexer(table["label"])
        if table["label"][indices >= 0].nunique() < 2:
            only = table["label"].max()
            raise EarnetError(f"Every trial is of class '{only}'. {self.label_hint()}Check labels.")
        if unseen := [name for name in self.spec.classes if name not in set(table["label"])]:
            note = f"No trial is of class {', '.join(unseen)}. {self.label_hint()}"
            self.leave_out("labels", note, not self.labels)
        return indices

    @property
    def absent_classes(self) -> list[str]:
        """Those that the card names, and that no usable window has."""
        labels = self.windows.table["class_index"]
        seen = range(len(self.spec.classes)) if self.spec.talkers else labels.unique()
        return [name for place, name in enumerate(self.spec.classes) if place not in seen]

    def has_target(self, trials: pd.DataFrame) -> pd.Series:
        return trials["label"].isin(self.spec.classes)

    def divide(
        self, table: pd.DataFrame, split: Split, can_train: Callable[[pd.DataFrame], bool]
    ) -> list[Fold]:
        """The folds of some of the windows. A study may hold out more than the split asks."""
        return split.divide(table, can_train)

    def folds(self, split: Split, can_train: Callable[[pd.DataFrame], bool]) -> list[Fold]:
        table = self.windows.table
        folds = self.divide(table, split, can_train)
        tested, trained, planned = (
            table.index.isin(np.concatenate([getattr(fold, part) for fold in some_folds]))
            for some_folds, part in (
                (folds, "test"),
                (folds, "train"),
                (split.planned(table), "test"),
            )
        )
        used = tested | (trained & ~planned)
        for (subject, session), rows in table[~used].groupby(["subject", "session"], sort=False):
            kind = "ear-only " if self.card.scalp and not rows["has_scalp"].any() else ""
            self.leave_out(
                f"subject {subject}, session {session}",
                f"{len(rows)} {kind}window(s) not scored: split={split.name} leaves too little to "
                "train on for them.",
                quietly=True,
            )
        return folds

    def training_windows(self, fold: Fold) -> Windows:
        """Give a fold's training windows that overlap no held-out one, in validation groups."""
        held_out = self.windows.table.loc[fold.test]
        windows = self.windows.take(fold.train)
        windows = windows.apart_from(held_out, self.spec, not isinstance(windows, FeatureWindows))
        if not len(windows):
            raise EarnetError("Every training window overlaps a held-out one. Shorten window.")
        return windows.assign(group=validation_groups(windows.table))

    def usual_bands(self) -> list[list[float]]:
        """In Hz, for a pipeline that is given none: the usual rhythms, as far as a window shows."""
        return [list(band) for band in bands_within(self.spec.band, self.spec.duration)]

    def with_length(self, seconds: float) -> Self:
        """A copy whose trials are tiled anew, or else whose windows are cut short."""
        view = copy.copy(self)
        view.left_out = []
        view.is_quiet = True
        if self.tiling:
            del view.windows
            view.tiling = (seconds, seconds)
            view.ledger = Ledger()
            view._recut = {}
            view.setup()
            return view
        table = self.windows.table
        n_times = self.spec.n_lead + round(seconds * self.spec.sfreq)
        table = table.assign(duration_s=table["duration_s"].clip(upper=seconds))
        view.windows = Windows(table, [x[:, :n_times] for x in self.windows.signals])
        view.spec = with_duration(self.spec, seconds)
        view._recut = {}
        return view

    def without_reference(self) -> Self:
        """A copy with the same windows, of the electrodes as they were recorded."""
        view = copy.copy(self)
        signals = [torch.zeros_like(x) for x in self.windows.signals]
        view.spec = replace(self.spec, reference=None, limit=None)  # the limit is met already
        recordings = {recording.name: recording for recording in self.dataset.recordings}
        groups = self.windows.table.groupby("recording", sort=False)
        for name, rows in progress(groups, "Reading again", "file"):
            cutter = Cutter(self.load(recordings[name]), name, view.spec, with_scalp=True)
            for row, onset, length in rows[["onset_s", "duration_s"]].itertuples():
                dead = np.flatnonzero(~self.windows.signals[row].any(1).numpy()).tolist()
                if not isinstance(window := cutter.window(onset, length, dead), str):
                    signals[row] = window
        view.windows = Windows(self.windows.table, signals)
        return view

    def keep_scalp(self) -> None:
        """Before `setup`: read the card's scalp channels, even if the study has no use for them."""
        self.card = replace(self.card, scalp=self.dataset.card.scalp)

    def usual_delay(self, rows: pd.DataFrame) -> float:
        """The marker delay that a decoder of these windows expects of a new recording."""
        places = rows[["subject", "session"]].drop_duplicates().to_numpy()
        return float(np.median([self.card.delay_of(*place) for place in places] or [0]))

    def profile_of(self, rows: pd.DataFrame) -> Profile | None:
        """What these windows are like; None if the guard is off, or they hold no signal."""
        rows = rows[rows["class_index"] >= 0]
        if not self.guards or WATCHED not in rows or rows.empty:
            return None
        classes = rows["class_index"].to_numpy()
        people = pd.factorize(rows["subject"])[0]
        watched = self.ledger.watched(rows)
        rates = self.ledger.rates(rows)
        profile = Profile.of(self.ledger.electrodes, watched, classes, people)
        ear = watched[rates == rates[0], : len(self.spec.montage.electrodes)]
        # A number has no classes, so its thirds stand for them.
        kinds = 3 * rows[TARGET].rank(pct=True) // 1.001 if TARGET in rows else classes
        return profile.with_device(ear, np.asarray(kinds)[rates == rates[0]], float(rates[0]))

    def fingerprints_of(self, name: str) -> np.ndarray:
        """Give the hashes `(hashes,)` by which a recording is known again."""
        if name not in self.copies.hashes:
            (recording,) = (r for r in self.dataset.recordings if r.name == name)
            return fingerprints(self.load(recording), self.spec.montage.electrodes)
        return self.copies.hashes[name]

    def samples_of(self, dead: Mapping[int, Sequence[int]]) -> Windows:
        """Give some rows' windows in microvolts, each without its `dead` electrodes.

        Those are given by their places in the montage. The files are read again only if need be.
        """
        table = self.windows.table.loc[[*dead]]
        signals = {row: self.windows.signals[row] for row in dead}
        recordings = {recording.name: recording for recording in self.dataset.recordings}
        for name, rows in table.groupby("recording", sort=False):
            is_kept = signals[rows.index[0]].numel() and not isinstance(
                self.windows, FeatureWindows
            )
            is_mixed = self.spec.montage.minus.any() and any(dead[row] for row in rows.index)
            if is_kept and not is_mixed:
                for row in rows.index:
                    signals[row] = signals[row].index_fill(0, torch.tensor(dead[row]).long(), 0)
                continue
            cutter = Cutter(self.load(recordings[name]), name, self.spec, with_scalp=True)
            for row, onset, length in rows[["onset_s", "duration_s"]].itertuples():
                signals[row] = cast(Tensor, cutter.window(onset, length, dead[row]))
        return Windows(table, [*signals.values()])

    def changed(self, changes: Mapping[int, tuple[tuple[int, ...], float]]) -> dict[int, Any]:
        """Give some rows' windows again, each without some electrodes, and with its ear scaled.

        A window is `(channels, lead + times)` in microvolts, or whatever `windows` holds for it.
        """
        signals = {row: self._recut.get((row, *change)) for row, change in changes.items()}
        new = [row for row, signal in signals.items() if signal is None]
        for _, rows in self.windows.table.loc[new].groupby("recording", sort=False):
            windows = self.samples_of({row: changes[row][0] for row in rows.index})
            for row, signal in zip(rows.index, windows.signals, strict=True):
                signal[: len(self.spec.ear)] *= changes[row][1]
            signals.update(zip(rows.index, self._shrink(windows).signals, strict=True))
        # Each fold has gains of its own, which are not worth keeping.
        self._recut |= {(row, *changes[row]): signals[row] for row in new if changes[row][1] == 1}
        return signals

    def first_spec(self, sfreq: float) -> Spec:
        """All recordings are resampled to this rate: the first one's, or the slowest set's."""
        return Spec(
            ear=self.card.ear,
            scalp=self.card.scalp,
            sfreq=sfreq,
            band=(band := self.pass_band(sfreq)),
            classes=self.classes(),
            labels=self.labels,
            window=self.card.window,
            duration=0.0,
            step=self.tiling[1] if self.tiling else None,
            lead=self.lead,
            unit=self.card.unit or "uV",
            drops_noisy=True,
            bridge=longest_bridge(band) if self._bridge is None else self._bridge,
            **{key: getattr(self.card, key) for key in (*FROM_CARD, *OF_FORMATS)},
        )

    def _other_rates(self) -> list[float]:
        """Give a rate of each joined data set, since the slowest limits the band."""
        firsts = {r.dataset: r for r in reversed(self.dataset.recordings) if r.dataset}
        return [float(self.load(recording).info["sfreq"]) for recording in firsts.values()]

    def _cut(self, recording: Recording, raw: mne.io.BaseRaw) -> Windows:
        cutter = Cutter(raw, recording.name, self.spec, with_scalp=True, watches=True)
        trials = self.trials(recording, raw)
        trials = trials.assign(
            trial=self._n_trials + np.arange(len(trials)),
            recording=recording.name,
            **{key: getattr(recording, key) for key in ("subject", "session", "run")},
        )
        self._n_trials += len(trials)
        trials = self.describe_trials(trials, raw)
        trials[MARKER] = markers = trials["onset_s"].to_numpy(float) - (self.spec.window or [0])[0]
        if self.tiling:
            least = self.tiling[0] + sum(self.spec.margins or [])
            if short := (trials["duration_s"] < least - 1e-6).sum():
                keys = (
                    "data.length, with data.trim and data.lead,"
                    if self.spec.margins
                    else "data.length"
                )
                note = f"{short} trial(s) left out: {keys} needs them to last {least:g} s."
                self.leave_out(recording.name, note)
            trials = tile(trials, *self.tiling, self.spec.margins)
        cuts = cutter.each(trials)
        surroundings = Surroundings.of(cutter, trials, markers)
        trials[WATCHED] = self.ledger.add(recording, raw, trials, cutter, cuts, surroundings)
        windows, reasons = usable_of(trials, cuts)
        if len(windows) and len(self.dataset.recordings) > 1 and not self.card.simulated:
            of_ear = of_windows([x[: len(self.spec.ear)] for x in windows.signals])
            of_peaks = fingerprints(raw, self.spec.montage.electrodes)
            self.copies.hashes[recording.name] = np.concatenate([of_peaks, of_ear])
        self.n_unusable += int(self.has_target(trials.loc[reasons.index]).sum())
        for reason, count in reasons.value_counts().items():
            self.leave_out(recording.name, f"{count} window(s) left out: {reason}.")
        for note in cutter.notes.on_channels().values():
            self.leave_out(recording.name, note)
        if count := cutter.notes.n_bridged:
            self.leave_out(recording.name, f"{count} loss(es) of samples were bridged.", True)
        scalp = slice(len(self.spec.ear), len(self.spec.ear + self.spec.scalp))
        windows = windows.assign(has_scalp=[bool(x[scalp].any()) for x in windows.signals])
        return self._shrink(windows.assign(stretch=windows.table["onset_s"].map(cutter.stretch)))
