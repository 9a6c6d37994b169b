"""What a model says of itself. It needs no ONNX, so that any checkpoint can be described."""

from pathlib import Path
from typing import Any

from earnet.data.quality.faults import numbered
from earnet.io.labels.breaks import sample_at_time
from earnet.support.outputs import Outputs

FORMAT_VERSION = 1


def metadata_of(decoder: Any, sfreq: float) -> dict[str, Any]:
    """Give what an app must know of the model, as plain values. docs/export.md has the keys."""
    spec = decoder.spec
    seconds = {"lead": spec.lead, "window": spec.duration, "step": spec.step or spec.duration}
    facts: dict[str, Any] = {"channels": spec.montage.electrodes, "classes": spec.classes}
    facts["sfreq"] = int(sfreq) if sfreq % 1 == 0 else sfreq
    facts |= {key: round(length * sfreq) for key, length in seconds.items()}
    if spec.labels and spec.step is None:
        facts["start"] = sample_at_time((spec.marker_window or [spec.marker_delay])[0], sfreq)
    facts |= {"markers": list(spec.labels), "threshold": getattr(decoder, "threshold", 0)}
    facts["verdict"] = spec.verdict
    facts["calibration"] = spec.calibration
    facts["faults"] = [fault.reason for fault in numbered(spec)]
    return facts | {"cautions": decoder.cautions(), "format_version": FORMAT_VERSION}


def shape_of(facts: dict[str, Any]) -> dict[str, str]:
    """Say in words what a decoder takes and gives."""
    lengths = {
        key: f"{facts[key]} samples ({facts[key] / facts['sfreq']:.3g} s)"
        for key in ("lead", "window", "step")
    }
    since = "a marker" if "start" in facts else "the start of a window"
    delay = (facts.get("start", 0) + facts["window"]) / facts["sfreq"]
    return {
        "channels": ", ".join(facts["channels"]),
        "classes": ", ".join(facts["classes"]) or "none; it estimates a number",
        "rate": f"{facts['sfreq']:g} Hz",
        **lengths,
        "delay": f"{delay:.3g} s from {since} to its decision",
        **({"tested": facts["verdict"]["text"]} if facts["verdict"] else {}),
        **({"personal": facts["calibration"]["text"]} if facts["calibration"] else {}),
        **({"caution": " ".join(facts["cautions"])} if facts["cautions"] else {}),
    }


def as_lines(facts: dict[str, str]) -> str:
    return "\n".join(f"{name + ':':<15}{text}" for name, text in facts.items())


def cases_beside(path: Path) -> Path:
    return path.with_name(f"{path.stem}_cases.json")


def facts_beside(path: Path) -> Path:
    return path.with_name(f"{path.stem}.json")


def outputs_for(model: Path) -> Outputs:
    """Refuse this path, if the model or a file beside it would replace a user's file."""
    outputs = Outputs(model.parent, "export")
    outputs.require_free([model.name, facts_beside(model).name, cases_beside(model).name])
    return outputs
