"""Calibrate a fold's decoders to each held-out person, and decide on that person's later windows.

Both steps run the code of `calibrate` and `predict`, on the recordings themselves.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any

import mne
import pandas as pd
import torch

from earnet.data.cutter import Cut, Cutter
from earnet.data.spans import delayed
from earnet.decoders import Decoder
from earnet.decoders.calibrating import calibrated, seconds_of
from earnet.decoders.personal_data import Marked
from earnet.decoders.scoring import Scorer
from earnet.evaluation.fold_run import FoldRun
from earnet.evaluation.method import Method
from earnet.study_base.calibration.plan import Plan, plans_of
from earnet.support.errors import EarnetError, caught_warnings

TIMES = ["onset_s", "duration_s"]
Reader = Callable[[str], mne.io.BaseRaw]
Case = tuple[Method, Decoder, dict[str, Any]]  # with the columns that say how it was calibrated


@torch.no_grad()
def calibrated_decisions(
    run: FoldRun, methods: Sequence[Method], budgets: Sequence[float]
) -> pd.DataFrame:
    """Give held-out decisions for each method, budget in `seconds`, and `labelled` or not.

    A window that the guard refuses in any of these cases is left out of them all.
    """
    recordings = {recording.name: recording for recording in run.data.dataset.recordings}
    parts = []
    with caught_warnings():  # the main run has given those of the recordings
        for plan in plans_of(run.table, run.planned, budgets):
            read = cache(lambda name: run.data.load(recordings[name]))
            cases = [case for method in methods for case in _cases(run, method, plan, read)]
            for name, rows in run.table.loc[plan.later].groupby("recording", sort=False):
                read.cache_clear()  # a person's nights would fill the memory
                decided = [*_decisions(run, cases, read(name), name, rows)]
                shared = plan.tested
                for part in decided:
                    shared = shared.intersection(part.index)
                parts += [part.loc[shared] for part in decided if len(shared)]
    return pd.concat(parts).reset_index(names="window") if parts else pd.DataFrame()


def _cases(run: FoldRun, method: Method, plan: Plan, read: Reader) -> Iterator[Case]:
    general = run.decoder(method.name)
    for budget, given in plan.given.items():
        files = [*run.table.loc[given].groupby("recording", sort=False)]
        used = float(sum(seconds_of(rows) for _, rows in files))
        for labelled in (False, True) if budget else (False,):
            columns = [*TIMES, "label"] if labelled else TIMES
            marked = [Marked(read(name), name, rows[columns]) for name, rows in files]
            decoder = _personal(general, marked)
            place = {"seconds": budget, "labelled": labelled, "used_s": used}
            yield method, decoder, place | {"refused": bool(budget) and decoder is general}


def _personal(general: Decoder, recordings: Sequence[Marked]) -> Decoder:
    """A user whose calibration is refused is left with the general decoder."""
    try:
        outcome = calibrated(general, recordings) if recordings else None
    except EarnetError:
        return general
    return general if outcome is None or outcome.why_unchanged else outcome.decoder


def _decisions(
    run: FoldRun, cases: Sequence[Case], raw: mne.io.BaseRaw, name: str, rows: pd.DataFrame
) -> Iterator[pd.DataFrame]:
    """Yield each case's decisions on one recording's rows. Cases that cut alike share the cuts."""
    cuts_by_spec: dict[str, list[Cut]] = {}
    for method, decoder, place in cases:
        spec = decoder.spec
        delay = spec.marker_delay - run.decoder(method.name).spec.marker_delay
        if (key := repr((spec.ear, spec.profile, spec.alignment, delay))) not in cuts_by_spec:
            cuts_by_spec[key] = Cutter(raw, name, spec, False).each(delayed(rows[TIMES], delay))
        cuts = cuts_by_spec[key]
        scorer = Scorer.offline(decoder)
        scores = torch.tensor(scorer.push(cuts) + scorer.finish(), dtype=torch.float64)
        usable = rows[[not cut.fault for cut in cuts]]
        if usable.empty:
            yield usable
            continue
        columns = run.columns(method, decoder, scores, usable) | place
        yield pd.DataFrame(columns, usable.index)[~scores.isnan().any(1).numpy()]
