"""A paper's methods paragraph, written from what a run really did."""

from collections.abc import Iterator, Mapping, Sequence
from importlib import metadata
from typing import TYPE_CHECKING, Any

from earnet.data.source import StudySource
from earnet.data.spec import Spec
from earnet.evaluation.section import Extra, Section
from earnet.report.references import WORKS, in_words, methods_and_references
from earnet.support.version import VERSION

if TYPE_CHECKING:  # a night's page needs no fold loop, which is slow to import
    from earnet.evaluation.results import Results

SPLITS = {
    "trial_kfold": "{folds}-fold cross-validation over the blocks of each session",
    "pooled_kfold": "{folds}-fold cross-validation over the blocks of all subjects",
    "holdout": "holding out the last {test_share:.0%} of each subject's data",
    "leave_run_out": "leaving out each of a subject's runs in turn",
    "leave_session_out": "leaving out each of a subject's sessions in turn",
    "leave_subject_out": "leaving out each subject in turn",
    "leave_dataset_out": "leaving out each data set in turn",
    "session_transfer": "training on one session and testing on each other one of that subject",
    "subject_transfer": "training on one subject and testing on each other one",
}
REFERENCES = {
    "average": "the average of those electrodes",
    "within_ear": "the average of the same ear",
    "across_ears": "the average of the other ear",
}


def of_run(
    results: "Results", settings: Mapping[str, Any], extras: Sequence[Extra]
) -> list[Section]:
    study = results.experiment
    named = [name for name in study.commentary.cited_works if name in WORKS]
    sentences = [
        of_recordings(study.data),
        *of_windows(study.data.spec, study.data.guards),
        *_of_decoders(results, settings.get("model") or {}),
        f"The methods follow {in_words(named)}." if named else "",
        *_of_evaluation(results),
        *(extra.method for extra in extras),
        of_software(settings["seed"]),
    ]
    return methods_and_references(" ".join(filter(None, sentences)), study.commentary.cited_works)


def of_recordings(data: StudySource) -> str:
    card = data.card
    recordings = data.dataset.recordings
    sessions = {(recording.subject, recording.session) for recording in recordings}
    noun = "simulated recording" if card.simulated else "recording"
    text = (
        f"The data were {counted(len(recordings), noun)} "
        f"from {counted(len(sessions), 'session')} of "
        f"{counted(len(data.dataset.subjects), 'subject')} ({card.name}). The ear channels were "
        f"{in_words(card.ear)}"
    )
    if card.reference:
        text += f", against {REFERENCES.get(card.reference[0].lower(), in_words(card.reference))}"
    pairs = [f"{k} is {in_words(a)} minus {in_words(b)}" for k, (a, b) in card.bipolar.items()]
    text += f", where {in_words(pairs)}" if pairs else ""
    return f"{text}." + (f" The scalp channels were {in_words(card.scalp)}." if card.scalp else "")


def of_windows(spec: Spec, guards: bool) -> Iterator[str]:
    start = f", from {spec.window[0]:g} s after each marker" if spec.window else ""
    step = f", one every {spec.step:g} s" if spec.step else ", one for each trial"
    yield (
        f"Signals at {spec.sfreq:g} Hz were analysed from {spec.band[0]:g} to {spec.band[1]:g} Hz, "
        f"in windows of {spec.duration:g} s{step}{start}."
    )
    yield f"Losses of up to {spec.bridge:.2g} s were interpolated." if spec.bridge else ""
    faults = ["flat", "railed", "missing"]
    faults += [f"beyond {spec.limit:g} µV"] if spec.limit else []
    faults += ["far from the training data"] * guards
    listed = f"{', '.join(faults[:-1])} or {faults[-1]}"
    yield f"An electrode was left out of a window if it was {listed}."


def of_software(seed: int | None = None) -> str:
    with_seed = "" if seed is None else f", with seed {seed}"
    return (
        f"The analysis used earnet {VERSION} and MNE-Python {metadata.version('mne')} (Gramfort et "
        f"al. 2013){with_seed}."
    )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' if count != 1 else ''}"


def _of_decoders(results: "Results", model: Mapping[str, Any]) -> Iterator[str]:
    method_text, baseline_text = (
        results.experiment.explain(name) or name for name in (results.method, results.baseline)
    )
    yield f"The decoder ({results.method}) was {method_text}."
    if values := [*_flat(model)]:
        has_lists = any("[" in setting for setting in values)
        searched = " Lists were searched on training data." if has_lists else ""
        yield f"The model's settings were {', '.join(values)}.{searched}"
    if results.baseline != results.method:
        yield f"The baseline ({results.baseline}) was {baseline_text}."


def _flat(settings: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        elif value is not None and key != "method":
            yield f"{prefix}{key} = {value}"


def _of_evaluation(results: "Results") -> Iterator[str]:
    split = results.split
    scores = results.methods[results.method]
    yield (
        f"Decoders were evaluated by {SPLITS[split.name].format(**vars(split))} "
        f"({counted(len(results.folds), 'fold')})."
    )
    if results.strict:
        yield f"The published protocol was followed: {results.experiment.commentary.paper_protocol}"
    else:
        yield "Every scaler and setting was fitted on training data alone."
    title = results.metric.title
    yield (
        f"The score is the {title if title.isupper() else title.lower()} of {scores['n']:,} "
        f"held-out decisions; {scores['left_out']:.1%} of the windows got none. Its 95% interval "
        "counts blocks of trials, and not windows, as evidence."
    )
    if scores["p_score_gain"] is not None:
        yield "Gains over the baseline were tested by a two-sided t-test, paired by subject."
