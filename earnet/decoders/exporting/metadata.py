"""What a model says of itself. It needs no ONNX, so that any checkpoint can be described."""

import json
from pathlib import Path
from typing import Any

from earnet.io.labels.breaks import sample_at_time
from earnet.support.outputs import Outputs

FORMAT_VERSION = 1


def metadata_of(decoder: Any, sfreq: float) -> dict[str, str]:
    spec, seconds = decoder.spec, {"lead": decoder.spec.lead, "window": decoder.spec.duration}
    seconds["step"] = spec.step or spec.duration
    found: dict[str, Any] = {"channels": spec.montage.electrodes, "classes": spec.classes}
    found |= {"sfreq": int(sfreq) if sfreq % 1 == 0 else sfreq}
    found |= {key: round(own * sfreq) for key, own in seconds.items()}
    if spec.labels and spec.step is None:
        found["start"] = sample_at_time((spec.marker_window or [spec.marker_delay])[0], sfreq)
    found |= {"markers": list(spec.labels), "threshold": getattr(decoder, "threshold", 0)}
    found |= {"cautions": decoder.cautions(), "format_version": FORMAT_VERSION}
    return {key: json.dumps(own) for key, own in found.items()}


def shape_of(metadata: dict[str, str]) -> dict[str, str]:
    """What a decoder takes and gives, in words."""
    own = {key: json.loads(text) for key, text in metadata.items()}
    lengths = {
        key: f"{own[key]} samples ({own[key] / own['sfreq']:.3g} s)"
        for key in ("lead", "window", "step")
    }
    since = "a marker" if "start" in own else "the start of a window"
    delay = (own.get("start", 0) + own["window"]) / own["sfreq"]
    return {
        "channels": ", ".join(own["channels"]),
        "classes": ", ".join(own["classes"]) or "none; it estimates a number",
        "rate": f"{own['sfreq']:g} Hz",
        **lengths,
        "delay": f"{delay:.3g} s from {since} to its decision",
        **({"caution": " ".join(own["cautions"])} if own["cautions"] else {}),
    }


def as_lines(facts: dict[str, str]) -> str:
    return "\n".join(f"{name + ':':<15}{text}" for name, text in facts.items())


def cases_beside(path: Path) -> Path:
    return path.with_name(f"{path.stem}_cases.json")


def outputs_for(model: Path) -> Outputs:
    """Refuse to export to this path, if the model or its cases would replace a user's file."""
    outputs = Outputs(model.parent, "export")
    outputs.require_free([model.name, cases_beside(model).name])
    return outputs
