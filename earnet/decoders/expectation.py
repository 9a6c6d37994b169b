"""What to expect of a personal decoder, by what calibration gave its run's held-out people."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from earnet.decoders.calibrating import Calibrated
from earnet.support.errors import warn

Point = Mapping[str, Any]  # a row of calibration.csv
WORTH_MORE = 0.01  # of the score
UNKNOWN = (
    "earnet cannot say what it will score, or whether it beats the general decoder, because no "
    "calibration was tested in its run. Compare the two on a later recording with predict, or "
    "train with split=leave_subject_out and study.calibrate."
)
EVENLY = "It assumes that the signal holds every class about equally."


def with_expectation(general: Any, outcome: Calibrated) -> Any:
    """Give the personal decoder, with its `calibration`. Warn if it is no better than before."""
    personal, seconds, is_labelled, why_unchanged, doubt = outcome
    verdict = general.spec.verdict or {}
    curve = verdict.get("calibration") or []
    facts: dict[str, Any] = {"seconds": round(seconds, 1), "labelled": is_labelled}
    facts |= {"changed": not why_unchanged, "expected": None, "general": None}
    sentences = [f"Calibrated on {seconds:.0f} s {_with(is_labelled)}."]
    if why_unchanged:
        sentences = [f"The decoder was left as it was. {why_unchanged}"]
        warn(sentences[0])
    elif doubt:
        sentences.append(doubt)
        warn(doubt)
    elif len(points := _points(curve, is_labelled)) > 1:
        facts |= {"expected": _at(points, seconds), "general": points[0]["score"]}
        sentences += _in_words(curve, seconds, is_labelled, verdict["metric"])
        if facts["expected"] < facts["general"]:
            warn(
                "Such a calibration made the decoder worse for its run's held-out people. Compare "
                "it with the general decoder on a later recording, before you rely on it."
            )
    else:
        sentences.append(UNKNOWN)
    if general.spec.has_states and not (is_labelled or why_unchanged or doubt):
        sentences.append(EVENLY)
    if general.spec.labels and not (is_labelled or why_unchanged):
        sentences.append(f"Markers named {', '.join(general.spec.labels)} would give it labels.")
    if general.calibration and general.calibration["changed"]:
        warn("The decoder was calibrated before. For another person, start from the general one.")
    personal.change_spec(calibration=facts | {"text": " ".join(sentences)})
    return personal


def _in_words(curve: Sequence[Point], seconds: float, labelled: bool, metric: str) -> Iterator[str]:
    def shown(score: float) -> str:
        return f"{score:.0%}" if metric.endswith("accuracy") else f"{score:.2f}"

    points = _points(curve, labelled)
    score, low, high = (_at(points, seconds, key) for key in ("score", "people_low", "people_high"))
    name = "AUC" if metric == "auc" else metric.replace("_", " ")
    yield (
        f"Expected {name}: {shown(score)}, against {shown(points[0]['score'])} without "
        f"calibration. Four in five of the held-out people lay between {shown(low)} and "
        f"{shown(high)}."
    )
    longest = max(point["used_s"] for point in curve)
    options = [p for p in curve if p["used_s"] > seconds or p["labelled"] > labelled]
    best = max(options, key=lambda point: point["score"], default=None)
    if best and best["score"] >= score + WORTH_MORE:
        yield (
            f"More would help: they reached {shown(best['score'])} with {best['used_s']:.0f} s "
            f"{'of labelled signal' if best['labelled'] else 'of signal'}."
        )
    elif seconds < longest:
        yield f"More signal did not help them, up to {longest:.0f} s."
    else:
        yield f"Calibrations of over {longest:.0f} s were not tested; study.calibrate sets them."


def _points(curve: Sequence[Point], labelled: bool) -> list[Point]:
    """Give the curve with labels or without. Both start from no calibration."""
    points = [p for p in curve if p["seconds"] == 0 or p["labelled"] == labelled]
    return sorted(points, key=lambda point: point["used_s"])


def _at(points: Sequence[Point], seconds: float, key: str = "score") -> float:
    return float(np.interp(seconds, [p["used_s"] for p in points], [p[key] for p in points]))


def _with(labelled: bool) -> str:
    return "with labels" if labelled else "without labels"
