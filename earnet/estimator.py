"""Any experiment's method as a scikit-learn classifier or regressor of epochs."""

from collections.abc import Mapping
from typing import Any, Self

import mne
import numpy as np
import pandas as pd
import scipy.special
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from earnet.commands.config import Settings, target_of
from earnet.commands.epoch_input import EpochInput, unpacked
from earnet.commands.from_python import settings_for
from earnet.commands.in_memory import ear_channels, fit_to_epochs, mark_epochs
from earnet.commands.job import build_experiment
from earnet.commands.ranges import check_ranges
from earnet.data.datamodule import StudyData
from earnet.data.splits import Fold
from earnet.io.cards.card import Card
from earnet.io.cards.dataset import Dataset, Recording
from earnet.io.formats.epochs import from_epochs
from earnet.io.units import warn_if_implausible
from earnet.support.errors import EarnetError


class EpochEstimator(BaseEstimator):
    """What both share: they join epochs into a recording, and fit a study's leading method."""

    experiment: str
    sfreq: float | None
    unit: str
    settings: Mapping[str, Any] | None

    def _joined(self, epochs: EpochInput, texts: list[str], settings: Settings) -> mne.io.BaseRaw:
        """Join the training epochs into a recording, with one of `texts` at the start of each."""
        self._trained = epochs._replace(volts=epochs.volts[:0].copy(), events=None)
        self._gap = fit_to_epochs(settings["data"], epochs.seconds, epochs.info["sfreq"])
        raw = from_epochs(epochs.volts, epochs.info, texts, self._gap)
        warn_if_implausible(raw, "X")
        return raw

    def _fit_on(self, raw: mne.io.BaseRaw, marks: dict[str, str], settings: Settings) -> StudyData:
        card = Card("epochs", "", ear_channels([raw.info], settings["data"]), marks)
        settings["data"]["path"] = Dataset(card, [Recording("epochs", lambda: raw)])
        built = build_experiment(settings)
        built.read_data()
        built.check_methods()
        self.decoder_ = built.fit(Fold.untested("all", built.data.windows.table), "strict")
        # Here a window counts from the epoch's start. Elsewhere it must count from the event.
        self._window = self.decoder_.spec.window
        if tmin := self._trained.tmin:
            edges = self._window or [0, self._trained.seconds]
            self.decoder_.change_spec(window=[tmin + edge for edge in edges])
        return built.data

    def _settings(self) -> Settings:
        settings = settings_for(self.experiment, self.settings or {}, ["cache=false"])
        check_ranges(settings)
        if not hasattr(target_of(settings["study"], "study")[0], "fit"):
            raise EarnetError(
                f"{self.experiment} trains no decoder. Use earnet.run for it, or give "
                f"{type(self).__name__} an experiment such as state_auto."
            )
        return settings

    def _outputs(self, X: Any, columns: list[str], refused: float) -> np.ndarray:
        """Return the mean of `columns` over each epoch's windows, `(epochs, columns)`.

        Args:
            refused: the value for an epoch that is unlike the training data. It has a warning, and
                scikit-learn needs an answer.
        """
        volts, info, *_ = unpacked(X, self.sfreq, self.unit, self._trained)
        decoder = self.decoder_.as_variant()
        decoder.change_spec(window=self._window)
        marker = next(iter(decoder.spec.labels), "epoch")
        raw = from_epochs(volts, info, [marker] * len(volts), self._gap)
        period = (volts.shape[2] + self._gap) / info["sfreq"]

        def by_epoch(table: pd.DataFrame) -> pd.DataFrame:
            numbers = ((table["onset_s"] + 1e-6) // period).astype(int)
            rows = table.reindex(columns=columns, fill_value=-np.inf)[table["reason"] == ""]
            return rows.groupby(numbers).mean().reindex(pd.RangeIndex(len(volts)))

        scores = by_epoch(decoder.predict(raw))
        if scores.isna().any(axis=None):
            table = decoder.without_guard().predict(raw)
            if (unusable := by_epoch(table).isna().any(axis=1)).any():
                reason = next(filter(None, table["reason"]), "too short")
                raise EarnetError(
                    f"Epoch {unusable.idxmax()} is unusable ({reason}). Drop it first."
                )
        return scores.fillna(refused).to_numpy()


class Classifier(ClassifierMixin, EpochEstimator):
    """Any experiment's method as a scikit-learn classifier of epochs.

    Once it is fitted, `decoder_` holds the `Decoder`. If that remembers earlier windows, as an
    echo state network does, it reads the epochs in order.

    Args:
        experiment: its name, such as `state_auto`. Its `model.method` is what is fitted.
        settings: its keys to change, such as `{"model.k": 4, "data.ear": ["T7", "T8"]}`.
            Channels that `data.scalp` does not name are ear channels. An array's are named from
            "1".
        sfreq: an array's sampling rate in Hz.
        unit: an array's unit: `V`, `mV`, `uV` or `nV`.
        labels: maps each value of `y` to its class, which is in Hz for SSVEP and a stage for sleep.
            By default it is the value itself, or for a number the event's name in `Epochs`.

    Examples:
        >>> epochs, y = np.random.default_rng(0).normal(0, 10, (40, 3, 256)), np.arange(40) % 2
        >>> epochs[y == 1, 0] *= 2
        >>> earnet.Classifier("attention_fbcsp", sfreq=128).fit(epochs, y).predict(epochs[:4])
        array([0, 1, 0, 1])
    """

    def __init__(
        self,
        experiment: str = "attention_fbcsp",
        settings: Mapping[str, Any] | None = None,
        sfreq: float | None = None,
        unit: str = "uV",
        labels: Mapping[Any, Any] | None = None,
    ) -> None:
        self.experiment = experiment
        self.settings = settings
        self.sfreq = sfreq
        self.unit = unit
        self.labels = labels

    def fit(self, X: Any, y: Any = None) -> Self:
        """Train on labelled epochs.

        Args:
            X: MNE `Epochs`, or an array `(epochs, channels, times)`.
            y: each epoch's class, `(epochs,)`. By default, the names of the epochs' events.
        """
        settings = self._settings()
        epochs = unpacked(X, self.sfreq, self.unit)
        volts, _, events, _ = epochs
        y = np.asarray(events if y is None else y)
        if y.shape != (len(volts),):
            raise EarnetError(f"Give y as one label for each of the {len(volts)} epochs.")
        self.classes_, numbers = np.unique(y, return_inverse=True)
        pairs = dict(zip(y, events or y, strict=True))
        agree = len(set(zip(y, events or y, strict=True))) == len(set(pairs.values())) == len(pairs)
        names = self.labels or (pairs if agree and np.issubdtype(y.dtype, np.number) else {})
        marks = {
            f"class {n}": str(names.get(value, value)) for n, value in enumerate(self.classes_)
        }

        self._require_classes(y, settings)
        raw = self._joined(epochs, [f"class {n}" for n in numbers], settings)
        labels = self._fit_on(raw, marks, settings).labels
        self._columns = [labels[mark] for mark in marks]
        return self

    def decision_function(self, X: Any) -> np.ndarray:
        """Give scores `(epochs, classes)`, or for two classes one margin, `(epochs,)`.

        Args:
            X: MNE `Epochs`, or an array `(epochs, channels, times)`.
        """
        scores = self._scores(X)
        return scores[:, 1] - scores[:, 0] if scores.shape[1] == 2 else scores

    def predict(self, X: Any) -> np.ndarray:
        """Give each epoch's class, `(epochs,)`.

        Args:
            X: MNE `Epochs`, or an array `(epochs, channels, times)`.
        """
        scores = self._scores(X)
        return self.classes_[scores.argmax(1)]

    def predict_proba(self, X: Any) -> np.ndarray:
        """Give probabilities `(epochs, classes)`, in the order of `classes_`.

        For a decoder whose scores are no probabilities, such as `fbcsp`, these are their softmax.
        That ranks the epochs rightly, but is not calibrated. An epoch that is unlike the
        training data gets equal probabilities.

        Args:
            X: MNE `Epochs`, or an array `(epochs, channels, times)`.
        """
        scores = self._scores(X)
        shares = np.where(np.isneginf(scores), 0, scores)
        if self.decoder_.gives_probabilities or (
            (shares >= 0).all() and np.allclose(shares.sum(1), 1)
        ):
            shares = shares.clip(min=1e-300)
            return shares / shares.sum(1, keepdims=True)
        return scipy.special.softmax(scores, axis=1)

    def _require_classes(self, y: np.ndarray, settings: Settings) -> None:
        """Refuse labels `y`, `(epochs,)`, that are real numbers and not classes.

        Fractions are classes only as frequencies, or where `labels` names them.
        """
        if y.dtype.kind != "f" or self.labels:
            return
        are_hertz = getattr(target_of(settings["data"], "data")[0], "classes_are_hertz", False)
        are_few = 2 * len(self.classes_) <= len(y) if are_hertz else len(self.classes_) <= 2
        if not np.isfinite(y).all() or ((y % 1).any() and not are_few):
            raise EarnetError(
                "y holds real numbers, and Classifier needs classes. Use earnet.Regressor, or "
                "name each value's class in labels."
            )

    def _scores(self, X: Any) -> np.ndarray:
        """Return each epoch's scores, `(epochs, classes)`, in the order of `classes_`."""
        check_is_fitted(self)
        return self._outputs(X, [f"score_{name}" for name in self._columns], refused=0)


class Regressor(RegressorMixin, EpochEstimator):
    """A scikit-learn regressor that estimates a number for each epoch, such as a rating.

    `score` is scikit-learn's R squared, which knows nothing of subjects or of slow trends.

    Args:
        experiment: its name, such as `state_auto`. Its `model.method` is what is fitted.
        settings: its keys to change, such as `{"model.k": 4, "data.ear": ["T7", "T8"]}`.
            Channels that `data.scalp` does not name are ear channels. An array's are named from
            "1".
        sfreq: an array's sampling rate in Hz.
        unit: an array's unit: `V`, `mV`, `uV` or `nV`.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> y = rng.uniform(1, 3, 40)
        >>> epochs = rng.normal(0, 10, (40, 3, 256)) * y[:, None, None]
        >>> earnet.Regressor(sfreq=128).fit(epochs, y).predict(epochs).shape
        (40,)
    """

    def __init__(
        self,
        experiment: str = "state_auto",
        settings: Mapping[str, Any] | None = None,
        sfreq: float | None = None,
        unit: str = "uV",
    ) -> None:
        self.experiment = experiment
        self.settings = settings
        self.sfreq = sfreq
        self.unit = unit

    def fit(self, X: Any, y: Any) -> Self:
        """Train on epochs and their numbers.

        Args:
            X: MNE `Epochs`, or an array `(epochs, channels, times)`.
            y: a finite number for each epoch, `(epochs,)`.
        """
        settings = self._settings()
        epochs = unpacked(X, self.sfreq, self.unit)
        volts, y = epochs.volts, np.asarray(y)
        if y.shape != (len(volts),) or y.dtype.kind not in "fiu" or not np.isfinite(y).all():
            raise EarnetError(f"Give y as one finite number for each of the {len(volts)} epochs.")
        raw = self._joined(epochs, ["epoch"] * len(y), settings)
        mark_epochs(raw, "y", y)
        settings["data"]["target"] = "y"
        self._fit_on(raw, {"epoch": "epoch"}, settings)
        self._mean = float(y.mean())
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Give each epoch's estimate, `(epochs,)`, in the unit of `y`.

        An epoch that is unlike the training data gets the mean of the training values.

        Args:
            X: MNE `Epochs`, or an array `(epochs, channels, times)`.
        """
        check_is_fitted(self)
        return self._outputs(X, ["estimate"], refused=self._mean)[:, 0]
