"""Hold an exported model against `predict`, window by window."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import mne
import numpy as np
import pandas as pd

from earnet.data.cutter import Cutter
from earnet.data.spans import decision_spans
from earnet.data.spec import Spec
from earnet.decoders.exporting.decision import ENVELOPES, NEXT, SIGNAL
from earnet.decoders.recording import decide_on
from earnet.io.sound.soundtrack import TALKER
from earnet.simulate.probe import probe
from earnet.support.errors import EarnetError, EarnetWarning

TOLERANCE, MOST_WINDOWS, SIMULATED_WINDOWS = 1e-3, 500, 12
SIMULATED = "simulated signal"  # in place of a recording's name
Feed = dict[str, np.ndarray]
Case = tuple[Feed, Feed]  # a call's inputs, and its outputs


class Checked(NamedTuple):
    n_windows: int  # that both decided
    difference: float  # the greatest, in any score


def simulated_for(decoder: Any, sfreq: float) -> mne.io.BaseRaw:
    """At the level of its training data, and with a response if its classes are frequencies."""
    spec, level = decoder.spec, None
    if decoder.profile:
        ends = np.array([decoder.profile.low, decoder.profile.high])[..., 0]
        level = float(np.exp(ends[np.isfinite(ends)].mean())) if np.isfinite(ends).any() else None
    talkers = [name for name in spec.talkers if TALKER.fullmatch(name)]
    seconds, hertz = SIMULATED_WINDOWS * spec.duration, getattr(decoder, "frequencies", [10.0])
    return probe(spec.montage.electrodes, talkers, sfreq, seconds, level, hertz)


def checked(decoder: Any, session: Any, raw: mne.io.BaseRaw, name: str, step: float) -> Checked:
    """A model bridges no loss, so neither does `predict` here. Windows that it cannot cut go."""
    decoder = decoder.as_variant()
    decoder.change_spec(bridge=0.0)
    spans, cases = _calls(decoder.spec, session, raw, name, step)
    with warnings.catch_warnings(action="ignore", category=EarnetWarning):
        table = decide_on(decoder, raw, name, spans)
    expected = table.filter(regex="^score_|^estimate$").to_numpy()
    both = np.array([own["usable"][0] for _, own in cases], bool) & (table["reason"] == "")
    if not both.any():
        raise EarnetError(f"{name} has no usable window to check the model on. Give another.")
    found = np.concatenate([own["scores"] for _, own in cases])
    difference = float(np.abs(found - expected)[(table["reason"] == "").to_numpy()].max())
    return Checked(int(both.sum()), difference)


def simulated_cases(decoder: Any, session: Any, sfreq: float, step: float) -> list[Case]:
    """Give the model's calls in a row on a simulated signal, beginning with a state of zeros."""
    spec = replace(decoder.spec, bridge=0.0)
    return _calls(spec, session, simulated_for(decoder, sfreq), SIMULATED, step)[1]


def _calls(
    spec: Spec, session: Any, raw: mne.io.BaseRaw, name: str, step: float
) -> tuple[pd.DataFrame, list[Case]]:
    """Run the model through a recording. Give the windows that it could cut, and its calls."""
    cutter = Cutter(raw, name, spec, with_scalp=False)
    spans = decision_spans(raw, name, spec, "auto", None if spec.labels else step)
    spans = spans.assign(duration_s=spec.duration)[:MOST_WINDOWS]
    feeds = [_feed(cutter, onset) for onset in spans["onset_s"]]
    spans = spans[[feed is not None for feed in feeds]]
    stretches = spans["onset_s"].map(cutter.stretch)
    return spans, list(_run(session, [feed for feed in feeds if feed is not None], stretches))


def _feed(cutter: Cutter, onset: float) -> Feed | None:
    """As an app gives it: where the lead is missing, the first good sample stands in for it."""
    spec, (start, stop) = cutter.spec, cutter.samples(onset, cutter.spec.duration)
    n_lead, edges = round(spec.lead * cutter.sfreq), [0, *cutter.breaks, cutter.volts.shape[1]]
    began, ends = edges[cutter.stretch(onset) :][:2]
    if start < 0 or stop > ends or cutter.marked_bad[start:stop].any():
        return None
    first, recorded = max(began, start - n_lead), np.isfinite(cutter.volts[:, start:stop]).all(1)
    volts = cutter.volts[:, first:stop]
    is_gap = cutter.marked_bad[first:start] | np.isnan(volts[recorded, : start - first]).any(0)
    places = np.arange(start - n_lead, stop).clip(first + np.flatnonzero(np.r_[True, is_gap])[-1])
    rows = {
        SIGNAL: 1e6 * volts[:, places - first],
        ENVELOPES: np.nan_to_num(cutter.sounds[:, places]),
    }
    return {name: own[None].astype(np.float32) for name, own in rows.items() if len(own)}


def _run(session: Any, feeds: list[Feed], stretches: pd.Series) -> Iterator[Case]:
    """The decoder's own state starts afresh after a break. The guard's goes on."""
    names = [own.name for own in session.get_outputs()]
    zeros = {own.name: np.zeros(own.shape, np.float32) for own in session.get_inputs()}
    state = {name: own for name, own in zeros.items() if NEXT + name in names}
    for feed, is_new in zip(feeds, stretches.diff() != 0, strict=True):
        state |= {k: zeros[k] for k in state if is_new and k not in ("runs", "past")}
        outputs = dict(zip(names, session.run(None, feed | state), strict=True))
        yield feed | state, outputs
        state = {name: outputs[NEXT + name] for name in state}
