"""What a decoder defines to adapt or to learn on, and the windows that it gets."""

from typing import Protocol, runtime_checkable

import mne
import pandas as pd
from torch import Tensor

from earnet.data.cutter import Cutter
from earnet.data.spans import decision_spans
from earnet.data.spec import Spec
from earnet.errors import EarnetError, one_of


@runtime_checkable
class Adapts(Protocol):
    """If it has a `feature_key`, it also defines `absorb_features`, which takes them stacked."""

    def absorb(self, windows: list[Tensor]) -> None:
        """Adapt, in place, to a person's unlabelled windows."""


@runtime_checkable
class Learns(Protocol):
    def learn(self, windows: list[Tensor], labels: Tensor, forget: float) -> None:
        """Add labelled windows, in place, after discounting a share of what was learned."""


def cannot_adapt(decoder: object) -> EarnetError:
    return EarnetError(
        f"This '{getattr(decoder, 'kind', type(decoder).__name__)}' decoder cannot adapt. Train "
        "one with +experiment=state_auto or +experiment=ssvep_calibrated."
    )


def labelled_spans(raw: mne.io.BaseRaw, name: str, spec: Spec, label: str | None) -> pd.DataFrame:
    """The marked trials, or with `label` the whole recording as one class."""
    if label is not None:
        known = dict.fromkeys([*spec.classes, *spec.labels.values()])
        label = one_of("label", spec.labels.get(str(label), str(label)), known)
        return decision_spans(raw, name, spec, "sliding", None).assign(label=label)
    spans = decision_spans(raw, name, spec, "auto", None)
    if "label" not in spans:
        raise EarnetError(f"{name} has no trial marked {', '.join(spec.labels)}. Pass label.")
    return spans


def usable_windows(
    raw: mne.io.BaseRaw, name: str, spec: Spec, spans: pd.DataFrame
) -> tuple[pd.DataFrame, list[Tensor]]:
    windows, reasons = Cutter(raw, name, spec, with_scalp=False).cut(spans)
    if not len(windows):
        raise EarnetError(f"{name} has no usable window ({reasons.iloc[0]}). Give another one.")
    return windows.table, windows.signals
