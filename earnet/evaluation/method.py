"""One row of a report: a decoder, the channels that it reads, and its baseline."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from earnet.data.spec import Picks, Spec
from earnet.data.windows import Windows
from earnet.decoders.contract import ON_SCALP
from earnet.support.errors import one_of


def every_window(training: Windows) -> Windows:
    return training


def whole_recordings(run: Any) -> Iterable[np.ndarray]:
    """Give the row numbers `(windows,)` of each stretch of recording with a held-out window.

    Each is whole, as `predict` would see it. On the held-out windows alone, memory would restart
    where the label changes, which flatters it.
    """
    rows_of = run.table.groupby("sequence").indices
    return [rows_of[number] for number in run.held_out.table["sequence"].unique()]


@dataclass(frozen=True)
class Method:
    """One row of a study's results: a name, and how to make its decoder.

    Methods with the same `decoder`, `channels`, `trains_on` and `targets` share one fit.

    Args:
        name: as it stands in the report and in `model.method`.
        decoder: makes an unfitted `Decoder` or scikit-learn estimator. It is given those of `spec`,
            `sfreq`, `ch_names`, `classes`, `seed`, `variants` and `run` that it names. `variants`
            lists the `variant` of each method of the fit, and `run` is the fold in hand.
        legend: what it is, in a few words.
        channels: `ear`, `scalp` or `both`. The decoder takes them as its own.
        baseline: the method that it is compared with; by default the study's.
        variant: the settings that this method changes in the shared, fitted decoder.
        setting: its value in the study's `setting` column. A name may be listed once for each.
        headline: whether this is the setting that `metrics.json` reports.
        learns_from_scalp: in training only, the scalp channels follow the decoder's own.
        trains_on: a function that picks from the fold's training windows. If it gives None, the
            fold is skipped. None in its place means that the decoder needs no training.
        targets: a function from the windows' table to a categorical column of other classes.
        context: a function from the fold to the groups of rows that are decided together, in order.
        scored: a function from the fold to a mask of the rows on which it may be scored.
        adapts: whether it first adapts to each `context`, without the labels.
        observer: a function of the decoder. What it makes gets each held-out batch, through `add`.

    Examples:
        >>> from sklearn.dummy import DummyClassifier
        >>> earnet.Method("guess", DummyClassifier, "the commonest class").on_scalp().name
        'guess_scalp'
    """

    name: str
    decoder: Callable[..., Any]
    legend: str = ""
    channels: str = "ear"
    baseline: str | None = None
    variant: Mapping[str, Any] = field(default_factory=dict)
    setting: Any = None
    headline: bool = True
    learns_from_scalp: bool = False
    trains_on: Callable[[Windows], Windows | None] | None = every_window
    targets: Callable[[pd.DataFrame], pd.Series] | None = None
    context: Callable[[Any], Iterable[np.ndarray]] = whole_recordings
    scored: Callable[[Any], Any] | None = None
    adapts: bool = False
    observer: Callable[[Any], Any] | None = None

    def __post_init__(self) -> None:
        one_of(f"The channels of {self.name}", self.channels, ["ear", "scalp", "both"])

    @property
    def fit_key(self) -> Hashable:
        return self.decoder, self.channels, self.learns_from_scalp, self.trains_on, self.targets

    def on_scalp(self) -> "Method":
        """The same method on the scalp channels, for comparison."""
        legend = f"{self.legend}, on the scalp channels"
        return replace(self, name=self.name + ON_SCALP, legend=legend, channels="scalp")

    def shortened(self, seconds: float, scored: Callable[[Any], Any]) -> "Method":
        """The same method on each window's first seconds, if its decoder has such a variant."""
        variant = {**self.variant, "seconds": seconds}
        return replace(self, variant=variant, setting=seconds, headline=False, scored=scored)

    def own_spec(self, spec: Spec) -> Spec:
        if self.channels == "ear":
            return spec if self.learns_from_scalp else replace(spec, scalp=[])
        names = (spec.ear + spec.scalp)[self._channels(spec)]
        return replace(spec, ear=names, scalp=[], reference=None, bipolar=None)

    def picks(self, spec: Spec, training: bool = False) -> Picks:
        """Its rows of the study's windows."""
        return spec.rows(self._channels(spec, training))

    def _channels(self, spec: Spec, training: bool = False) -> slice:
        if self.channels == "both" or (training and self.learns_from_scalp):
            return slice(None)
        return slice(len(spec.ear)) if self.channels == "ear" else slice(len(spec.ear), None)
