"""Where power tells little, see whether the classes' waveforms differ."""

from dataclasses import replace
from itertools import islice

import pandas as pd

from earnet.data.cutter import Cutter
from earnet.data.datamodule import StudyData
from earnet.evaluation.averages import Trials
from earnet.evaluation.results import Results

LITTLE = 0.35  # of the way from chance to a perfect score
LONGEST = 1.0  # seconds from each trial's start
BAND = (0.5, 20.0)  # Hz
MOST_SUBJECTS, MOST_RECORDINGS = 3, 8  # to read again
FEWEST_TRIALS = 10  # of each class
LEVEL = 0.02  # for all those subjects together


def advice_on_waveforms(results: Results) -> str:
    scores = results.methods[results.method]
    data = results.experiment.data
    skill = (scores["score"] - scores["score_chance"]) / max(1e-9, 1 - scores["score_chance"])
    if results.is_above_chance(results.method) and skill >= LITTLE:
        return ""
    subjects = data.windows.table["subject"].unique()[:MOST_SUBJECTS]
    for subject in subjects:
        trials = _trials(data, subject)
        clusters = trials and trials.clusters(len(data.spec.ear), results.experiment.seed)
        if clusters and clusters[0].p * len(subjects) < LEVEL:
            return (
                f"Power tells little here, but the classes' average waveforms differ (subject "
                f"{subject}, p = {clusters[0].p:.3f}). Try +experiment=erp_auto."
            )
    return ""


def _trials(data: StudyData, subject: str) -> Trials | None:
    """None unless each class has enough markers."""
    band = [BAND[0], min(BAND[1], data.spec.band[1])]
    spec = replace(data.spec, band=band, lead=1.0)
    tables = []
    signals = []
    table = data.windows.table[data.windows.table["subject"] == subject]
    counts = table.drop_duplicates("cue")["label"].value_counts()
    if len(counts) < 2 or counts.min() < FEWEST_TRIALS:
        return None
    recordings = (r for r in data.dataset.recordings if r.name in set(table["recording"]))
    for recording in islice(recordings, MOST_RECORDINGS):
        spans = data.trials(recording, raw := data.load(recording))
        spans = spans.assign(duration_s=min(LONGEST, spec.duration))
        windows = Cutter(raw, recording.name, spec, with_scalp=False).cut(spans)[0]
        tables.append(windows.table.assign(recording=recording.name))
        signals += windows.signals
    return Trials.of(signals, pd.concat(tables), spec) if signals else None
