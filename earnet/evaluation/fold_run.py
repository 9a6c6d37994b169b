"""One fold: fit each method's decoder on the training windows, and decide on the held-out ones."""

import copy
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from earnet.accelerated.devices import exact_on
from earnet.data.datamodule import StudyData
from earnet.data.quality.bounds import lowered
from earnet.data.quality.profile import median_levels
from earnet.data.spec import Picks
from earnet.data.splits import Fold
from earnet.data.windows import FeatureWindows, Windows
from earnet.decoders import Decoder
from earnet.decoders.adapting import alignment_of
from earnet.decoders.scoring import each_window, scores_of
from earnet.decoders.stopping import stopped
from earnet.evaluation.cohort import tell_cohort
from earnet.evaluation.factories import new_decoder
from earnet.evaluation.features import FeatureStore, require_unfitted_encoding
from earnet.evaluation.method import Method
from earnet.evaluation.screening import screen
from earnet.models.networks.device import device_of
from earnet.models.networks.trainer_options import Watcher, training_with
from earnet.support.errors import EarnetError
from earnet.support.tensors import on_host
from earnet.tasks import task_of

Item = TypeVar("Item")
Columns = dict[str, np.ndarray]


@dataclass
class Outcome:
    """What one fold gave.

    `decisions` is indexed like the windows' table, with a row for each window, method and value
    of the study's `setting`. `details` are tidy tables for the study's own figures.
    """

    decisions: pd.DataFrame
    details: dict[str, pd.DataFrame] = field(default_factory=dict)


@dataclass
class Fit:
    """A decoder, the methods that are its variants, and its windows; None if it needs none."""

    methods: list[Method]
    decoder: Decoder
    windows: Windows | None


class Fitting(NamedTuple):
    """How a study has its decoders fitted."""

    trainer: Mapping[str, Any]  # the settings of that name
    seed: int
    features: FeatureStore
    can_train: Callable[[pd.DataFrame], bool]
    on_epoch: Callable[[str, Mapping[str, float]], None] | None  # gets a curve's name and row
    calibrated: Sequence[str]  # the methods that will be calibrated to held-out people


class FoldRun:
    """A study's hooks read `training`, `held_out`, `decisions` and each method's `decoder`.

    `fold` is the `planned` one, less the held-out windows that are far from the training data.

    Args:
        setting: the column that decisions vary by, and its value for a method that names none.
    """

    def __init__(
        self,
        data: StudyData,
        fold: Fold,
        methods: Sequence[Method],
        fitting: Fitting,
        setting: tuple[str, Any],
    ) -> None:
        self.data = data
        self.planned = fold
        self.methods = methods
        self.fitting = fitting
        self.setting, self.plain_setting = setting
        self.table = data.windows.table
        self.profile = data.profile_of(self.table.iloc[fold.train])
        screened = screen(data, fold, self.profile)
        self.windows, self.unscaled, self.kept, self.trust, self.left_out = screened
        self.fold = replace(fold, test=fold.test[self.kept[fold.test]])
        self.held_out = self.windows.take(self.fold.test)
        self.fits: list[Fit] = []
        self.observers: dict[str, Any] = {}
        self._decisions: pd.DataFrame | None = None

    @cached_property
    def training(self) -> Windows:
        return self.data.training_windows(self.planned)

    @property
    def names(self) -> list[str]:
        """Return the names of the methods that had enough training data in this fold."""
        return [method.name for fit in self.fits for method in fit.methods if method.headline]

    def decoder(self, name: str) -> Any:
        """A method's decoder, at its headline setting."""
        for fit in self.fits:
            for method in fit.methods:
                if method.name == name and method.headline:
                    return _variant(fit.decoder, method)
        raise EarnetError(f"{name} has too little to train on in {self.fold.name}. Add data.")

    def build(self) -> list[Fit]:
        """Make the decoders, unfitted."""
        delay = self.data.usual_delay(self.table.iloc[self.planned.train])
        for methods in _grouped(self.methods, lambda method: method.fit_key):
            first = methods[0]
            windows = None
            spec = replace(first.own_spec(self.data.spec), marker_delay=delay)
            if first.trains_on:
                windows, classes = self._labelled(first, self.training)
                windows = first.trains_on(windows)
                spec = replace(spec, classes=classes)
                if not (windows and self.fitting.can_train(windows.table)):
                    continue
            if spec.ear:
                more: Any = {"variants": [method.variant for method in methods], "run": self}
                decoder = new_decoder(first.name, first.decoder, spec, self.fitting.seed, **more)
                decoder.made_for = first.name, first.setting
                if windows and not decoder.needs_context:  # unlabelled windows are only context
                    windows = windows.take(np.flatnonzero(windows.table["class_index"] >= 0))
                is_calibrated = any(method.name in self.fitting.calibrated for method in methods)
                if windows:
                    tell_cohort(decoder, windows.table, is_calibrated or not len(self.planned.test))
                self.fits.append(Fit(methods, decoder.to(device_of(self.fitting.trainer)), windows))
        return self.fits

    def inputs(self, decoder: Decoder, windows: Windows, picks: Picks | None = None) -> Windows:
        """The windows as a decoder takes them: by default their ear channels, or its features."""
        picks = picks or self.data.spec.rows(slice(len(self.data.spec.ear)))
        return self.fitting.features.inputs(decoder, windows, picks, self.data.windows)

    def training_inputs(self, fit: Fit) -> Windows:
        picks = fit.methods[0].picks(self.data.spec, training=True)
        return self.inputs(fit.decoder, fit.windows or self.training, picks)

    def train(self, fit: Fit) -> Decoder:
        subjects = self.table["subject"].iloc[self.planned.test].unique()
        place = self.fold.name if len(subjects) else f"checkpoint {self.fold.name}"
        place = (
            f"subject {subjects[0]}, {place}"
            if len(subjects) == 1 and "subject" not in place
            else place
        )
        log = self.fitting.on_epoch
        watcher = log and partial(numbered_curve, log, f"{fit.methods[0].name}, {place}")
        inputs = self.training_inputs(fit)
        fit_decoder(fit.decoder, inputs, self.fitting.trainer, watcher)
        window = (fit.windows or self.training).signals[0]
        picks = fit.methods[0].picks(self.data.spec, training=True)
        if window.numel() and not isinstance(self.windows, FeatureWindows):
            require_unfitted_encoding(fit.decoder, window[picks], inputs.signals[0])
        return fit.decoder

    def scores(
        self,
        variants: Sequence[Decoder],
        inputs: Windows,
        stretches: Sequence[int] = (),
        observer: Callable[[Any, list[int]], None] | None = None,
    ) -> list[Tensor]:
        """Give each variant's scores `(windows, classes)` on the CPU, by `predict`'s own code.

        Args:
            stretches: the number of windows in each stretch, at whose start memory is cleared.
        """
        if len(stretches) < 2:
            return on_host(scores_of(variants, inputs.signals, None, observer))
        parts = []
        for start, stop in pairwise(accumulate(filter(None, stretches), initial=0)):
            shifted = observer and partial(_shifted, observer, start)
            parts.append(scores_of(variants, inputs.signals[start:stop], None, shifted))
        return on_host([torch.cat(column) for column in zip(*parts, strict=True)])

    @property
    def decisions(self) -> pd.DataFrame:
        """Every method's decisions on the held-out windows, in the order of the methods."""
        # In Python 3.11, cached_property has one lock for all folds, which would then take turns.
        if self._decisions is None:
            self._decisions = self._decide_all()
        return self._decisions

    def _decide_all(self) -> pd.DataFrame:
        parts = defaultdict(list)
        for fit in self.fits:
            wanted = [
                (method, mask) for method in fit.methods if (mask := self._scored(method)).any()
            ]
            for together in _grouped(wanted, partial(_pass_key, fit.decoder)):
                for method, columns in self._decide(fit.decoder, together):
                    parts[id(method)].append(columns)
        return _joined([columns for method in self.methods for columns in parts[id(method)]])

    def _decide(
        self, fitted: Decoder, wanted: list[tuple[Method, np.ndarray]]
    ) -> Iterator[tuple[Method, Columns]]:
        """Decide for each method on the windows that its mask `(windows,)` picks.

        Methods that see the same windows in the same order share a pass over them.
        """
        first = wanted[0][0]
        needed = np.any([mask for _, mask in wanted], axis=0)
        if not fitted.needs_context and not first.adapts:
            contexts = [np.flatnonzero(needed)]
        else:
            usable = self.with_channels(first) & self.kept
            contexts = [rows[usable[rows]] for rows in first.context(self) if needed[rows].any()]
        for stretches in [[rows] for rows in contexts] if first.adapts else [contexts]:
            rows = np.concatenate(stretches)
            windows = (self.unscaled if first.adapts else self.windows).take(rows)
            inputs = self.inputs(fitted, windows, first.picks(self.data.spec))
            decoder = fitted
            if first.adapts:
                decoder, inputs = self._adapted(fitted, first, windows, inputs)
            variants = [_variant(decoder, method) for method, _ in wanted]
            seconds = windows.table["duration_s"].to_numpy()
            if variants[0].stops:
                inputs = Windows(inputs.table, stopped(variants[0], inputs.signals))
                lengths = np.array([x.shape[-1] for x in inputs.signals])
                seconds = (lengths - decoder.spec.n_lead) / decoder.sfreq
            observer = self._observer(decoder, [method for method, _ in wanted], windows)
            on_cpu = self.scores(variants, inputs, [*map(len, stretches)], observer)
            for (method, mask), variant, scores in zip(wanted, variants, on_cpu, strict=True):
                columns = self.columns(method, variant, scores, windows.table)
                if "confidence" in columns and not first.adapts:
                    sure = columns["confidence"]
                    columns["confidence"] = lowered(sure, self.trust[rows], len(decoder.classes))
                kept = mask[rows] & ~scores.isnan().any(1).numpy()
                columns |= {"window": rows, "used_s": seconds}
                yield method, {k: np.broadcast_to(v, kept.shape)[kept] for k, v in columns.items()}

    def _adapted(
        self, fitted: Decoder, method: Method, windows: Windows, inputs: Windows
    ) -> tuple[Decoder, Windows]:
        """Give the decoder and its inputs as they are after `adapt` to these windows."""
        picks = method.picks(self.data.spec)
        if getattr(fitted, "absorb", None):
            personal: Any = copy.deepcopy(fitted)
            samples = (window[picks] for window in windows.signals)
            personal.absorb(inputs.signals if fitted.defines("encode") else [*samples])
            return personal, inputs
        places = [*map(self.data.ledger.electrodes.index, fitted.spec.montage.electrodes)]
        levels = median_levels(self.data.ledger.watched(windows.table)[:, places])
        gains = alignment_of(fitted).gains(fitted.spec, np.array(levels))
        factors = torch.tensor([*gains, *[1] * len(fitted.spec.talkers)]).float()[:, None]
        scaled = [factors * window[picks] for window in windows.signals]
        return fitted, Windows(windows.table, each_window(fitted.encode, scaled, fitted.device))

    def columns(
        self, method: Method, decoder: Decoder, scores: Tensor, table: pd.DataFrame
    ) -> dict[str, Any]:
        """Turn scores `(windows, outputs)` into the columns of a method's decisions."""
        task = task_of(decoder.spec)
        score_array = scores.numpy()
        if score_array.shape != (wanted := (len(table), task.n_outputs)):
            raise EarnetError(
                f"The method {method.name} gives scores shaped {score_array.shape}. Make it give "
                f"{wanted}: a row for each window, and a column for each class."
            )
        setting = self.plain_setting if method.setting is None else method.setting
        seconds = table["duration_s"].to_numpy().round(1)
        return decoder.output_columns(score_array) | {
            **task.evidence_columns(score_array),
            "method": method.name,
            "headline": method.headline,
            self.setting: seconds if setting is None else setting,
            "predicted": task.predicted(score_array),
            "label": np.asarray(method.targets(table) if method.targets else table[task.target]),
        }

    def _observer(self, decoder: Decoder, methods: list[Method], windows: Windows) -> Any:
        for method in methods:
            if method.observer:
                observer = self.observers[method.name] = method.observer(decoder)
                return lambda work, rows, add=observer.add: add(work, windows.take(rows))
        return None

    def with_channels(self, method: Method) -> np.ndarray:
        """Give a mask `(windows,)` of the table's rows that have the method's channels."""
        return self.table["has_scalp"].to_numpy() | (method.channels == "ear")

    def _scored(self, method: Method) -> np.ndarray:
        """Give a mask `(windows,)` of the table's rows on which the method is scored."""
        mask = np.zeros(len(self.table), bool)
        mask[self.fold.test] = True
        mask &= self.with_channels(method)
        if method.targets:
            mask &= method.targets(self.table).notna().to_numpy()
        return mask & np.asarray(method.scored(self)) if method.scored else mask

    def _labelled(self, method: Method, windows: Windows) -> tuple[Windows, list[str]]:
        """Those that have the method's channels, numbered by its classes."""
        windows = windows.take(np.flatnonzero(self.with_channels(method)[windows.table.index]))
        if not method.targets:
            return windows, self.data.spec.classes
        labels = method.targets(windows.table).cat.remove_unused_categories().cat
        return windows.assign(class_index=labels.codes.astype(int)), list(labels.categories)


def fit_decoder(
    decoder: Decoder, inputs: Windows, options: Mapping[str, Any], watcher: Watcher | None = None
) -> Decoder:
    """Fit it to encoded windows under the `trainer` settings, and leave it on their device."""
    device = device_of(options)
    with exact_on(device), training_with(options, decoder.settings.get("seed", 0), watcher):
        decoder.to(device).fit(inputs.loader(device))
    return decoder.to(device).eval()


def numbered_curve(
    log: Callable[..., None], name: str, number: int, row: Mapping[str, float]
) -> None:
    """Log an epoch's row. The curves of a fit's further learners are numbered."""
    log(f"{name} ({number + 1})" if number else name, row)


def _variant(decoder: Decoder, method: Method) -> Decoder:
    return decoder.as_variant(**method.variant) if method.variant else decoder


def _pass_key(decoder: Decoder, wanted: tuple[Method, np.ndarray]) -> Hashable:
    method = wanted[0]  # one that stops early sees windows of its own
    return method.context, method.adapts, id(method) if _variant(decoder, method).stops else None


def _shifted(observer: Any, start: int, work: Any, rows: list[int]) -> None:
    observer(work, [start + row for row in rows])


def _grouped(items: Iterable[Item], key: Callable[[Item], Hashable]) -> Iterable[list[Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return groups.values()


def _joined(parts: list[Columns]) -> pd.DataFrame:
    """One table, indexed by window. A table for each part would take far longer."""
    names = dict.fromkeys(name for part in parts for name in part)
    columns = {
        name: np.concatenate(
            [part.get(name, np.full(len(part["window"]), np.nan)) for part in parts]
        )
        for name in names
    }
    return pd.DataFrame(columns, columns.pop("window", None))
