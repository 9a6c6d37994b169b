"""Hold an exported model against `predict`, window by window."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import mne
import numpy as np
import pandas as pd

from earnet.data.cutter import Cutter
from earnet.data.spans import decision_spans
from earnet.data.spec import Spec
from earnet.decoders.recording import decide_on
from earnet.exporting.decision import ENVELOPES, NEXT, SIGNAL
from earnet.io.sound.soundtrack import TALKER
from earnet.simulate.probe import probe
from earnet.support.errors import EarnetError, EarnetWarning

TOLERANCE = 1e-3
MOST_WINDOWS = 500
SIMULATED_WINDOWS = 12
CASES = 3  # calls in a row, for an app's tests
SIMULATED = "simulated signal"  # in place of a recording's name
Feed = dict[str, np.ndarray]
Case = tuple[Feed, Feed]  # a call's inputs, and its outputs


class Checked(NamedTuple):
    n_windows: int  # that both decided
    difference: float  # the greatest, in any score


def simulated_for(decoder: Any, sfreq: float) -> mne.io.BaseRaw:
    """At the level of its training data, and with a response if its classes are frequencies."""
    spec = decoder.spec
    level = None
    if decoder.profile:
        ends = np.array([decoder.profile.low, decoder.profile.high])[..., 0]
        level = float(np.exp(ends[np.isfinite(ends)].mean())) if np.isfinite(ends).any() else None
    talkers = [name for name in spec.talkers if TALKER.fullmatch(name)]
    seconds = SIMULATED_WINDOWS * spec.duration
    hertz = getattr(decoder, "frequencies", [10.0])
    return probe(spec.montage.electrodes, talkers, sfreq, seconds, level, hertz)


def checked(decoder: Any, session: Any, raw: mne.io.BaseRaw, name: str, step: float) -> Checked:
    """Compare the scores, and which windows get any, wherever an app could cut a window."""
    spans, cases = _calls(decoder.spec, session, raw, name, step)
    with warnings.catch_warnings(action="ignore", category=EarnetWarning):
        table = decide_on(decoder, raw, name, spans)
    usable = np.array([outputs["usable"][0] for _, outputs in cases], bool)
    if len(disputed := table[usable != (table["reason"] == "")]):
        raise EarnetError(
            f"The model and predict disagree on whether {len(disputed)} window(s) of {name} are "
            f"usable, first at {disputed['onset_s'].iloc[0]:g} s, so nothing was written. Such a "
            "window lies at a limit of the guard. Check on another recording."
        )
    if not usable.any():
        raise EarnetError(f"{name} has no usable window to check the model on. Give another.")
    expected = table.filter(regex="^score_|^estimate$").to_numpy()
    scores = np.concatenate([outputs["scores"] for _, outputs in cases])
    return Checked(int(usable.sum()), float(np.abs(scores - expected)[usable].max()))


def simulated_cases(decoder: Any, session: Any, sfreq: float, step: float) -> list[Case]:
    """Give the model's calls in a row on a simulated signal, beginning with a state of zeros."""
    raw = simulated_for(decoder, sfreq)
    return _calls(decoder.spec, session, raw, SIMULATED, step, CASES)[1]


def _calls(
    spec: Spec, session: Any, raw: mne.io.BaseRaw, name: str, step: float, most: int = MOST_WINDOWS
) -> tuple[pd.DataFrame, list[Case]]:
    """Run the model through a recording. Give the windows that it could cut, and its calls."""
    cutter = Cutter(raw, name, spec, with_scalp=False)
    spans = decision_spans(raw, name, spec, "auto", None if spec.labels else step)
    spans = spans.assign(duration_s=spec.duration)[:most]
    feeds = [_feed(cutter, onset) for onset in spans["onset_s"]]
    spans = spans[[feed is not None for feed in feeds]]
    stretches = spans["onset_s"].map(cutter.stretch)
    return spans, list(_run(session, [feed for feed in feeds if feed is not None], stretches))


def _feed(cutter: Cutter, onset: float) -> Feed | None:
    """Give a window as an app would; None if it lies over a break or a bad stretch.

    The signal is `(1, electrodes, lead + times)` in microvolts, and any envelopes are
    `(1, talkers, lead + times)`.
    """
    span = onset, cutter.spec.duration
    if cutter.misplaced(*span) or cutter.broken(*span):
        return None
    microvolts, sounds = cutter.recorded(*span)
    envelopes = np.pad(np.nan_to_num(sounds), [(0, 0), (cutter.guard.n_lead, 0)])
    rows = {SIGNAL: microvolts, ENVELOPES: envelopes}
    return {name: values[None].astype(np.float32) for name, values in rows.items() if len(values)}


def _run(session: Any, feeds: list[Feed], stretches: pd.Series) -> Iterator[Case]:
    """The decoder's own state starts afresh after a break. The guard's goes on."""
    names = [port.name for port in session.get_outputs()]
    zeros = {port.name: np.zeros(port.shape, np.float32) for port in session.get_inputs()}
    state = {name: blank for name, blank in zeros.items() if NEXT + name in names}
    for feed, is_new in zip(feeds, stretches.diff() != 0, strict=True):
        state |= {k: zeros[k] for k in state if is_new and k not in ("runs", "past")}
        outputs = dict(zip(names, session.run(None, feed | state), strict=True))
        yield feed | state, outputs
        state = {name: outputs[NEXT + name] for name in state}
