"""The windows that a trained decoder adapts to, or learns from."""

import mne
import pandas as pd
from torch import Tensor

from earnet.data.cutter import Cutter
from earnet.data.spans import decision_spans
from earnet.data.spec import Spec
from earnet.errors import EarnetError, one_of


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
