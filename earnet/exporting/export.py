"""Make a decoder's model, check it, and write it with its test cases."""

import json
import math
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from earnet.data.cutter import Cutter
from earnet.decoders.contract import HOLDS_SIGNAL
from earnet.exporting.check import (
    SIMULATED,
    TOLERANCE,
    Case,
    Checked,
    checked,
    simulated_cases,
    simulated_for,
)
from earnet.exporting.decision import Decision, Recorded, Shapes
from earnet.exporting.metadata import (
    as_lines,
    cases_beside,
    facts_beside,
    metadata_of,
    outputs_for,
    shape_of,
)
from earnet.exporting.model import as_model, session_of
from earnet.support.errors import EarnetError, positive, warn
from earnet.support.files import atomic, write_text

TIMED_SECONDS = 0.3


@dataclass
class Exported:
    """What a device team asks for. Printing it gives all of that."""

    model: bytes
    metadata: dict[str, Any]
    parameters: int
    multiply_adds: int  # in the products and convolutions of one decision
    latency_s: float  # the median on one thread of this machine
    shapes: dict[str, Shapes]  # of its `inputs` and its `outputs`
    check: Checked
    checked_on: str
    cases: list[Case]  # always of a simulated signal, since they go to the app's team

    def __str__(self) -> str:
        facts = {
            "parameters": f"{self.parameters:,}",
            "bytes": f"{len(self.model):,}",
            "multiply-adds": f"{self.multiply_adds:,} for a decision",
            "latency": f"{1000 * self.latency_s:.2f} ms on one thread of this machine",
            "checked": f"within {self.check.difference:.0e} of predict, in "
            f"{self.check.n_windows} windows of {self.checked_on}",
        }
        return as_lines(shape_of(self.metadata) | facts)

    def write(self, path: Path) -> None:
        """Write the model, with its metadata and its cases beside it."""
        write_text(facts_beside(path), json.dumps(self.metadata | self.shapes, indent=2) + "\n")
        cases = [
            {"inputs": _plain(inputs), "outputs": _plain(outputs)} for inputs, outputs in self.cases
        ]
        content = {"signal": SIMULATED, "tolerance": TOLERANCE, "cases": cases}
        write_text(cases_beside(path), json.dumps(content, separators=(",", ":")))
        with atomic(path) as file:
            file.write(self.model)


def export_to(model: Path, decoder: Any, *arguments: Any, **reading: Any) -> Exported:
    """Write the model and the files beside it, all or none."""
    outputs = outputs_for(model)
    facts = exported(decoder, *arguments, **reading)
    with outputs.staged() as staging:
        facts.write(staging / model.name)
    if HOLDS_SIGNAL in decoder.cautions():
        warn(HOLDS_SIGNAL)
    return facts


def exported(
    decoder: Any, check: Any = None, sfreq: float | None = None, **reading: Any
) -> Exported:
    """`Decoder.export` describes the arguments."""
    if reason := decoder.why_no_export():
        raise EarnetError(f"This decoder cannot be exported. {reason}")
    sfreq = decoder.sfreq if sfreq is None else positive("sfreq", sfreq)
    if check is None:
        decoder = decoder.for_device(reading.pop("channels", None))
        if given := [key for key, option in reading.items() if option is not None]:
            raise EarnetError(f"{given[0]} describes the recording to check on. Give check too.")
        raw, name = simulated_for(decoder, sfreq), SIMULATED
    else:
        raw, name = decoder.read(check, **reading)
        decoder = decoder.on_recording(raw)
    if not math.isclose(raw.info["sfreq"], sfreq, rel_tol=1e-6):
        raw = raw.copy().load_data(verbose="error")
        raw.resample(sfreq, method="polyphase", verbose="error")
    Cutter(raw, name, decoder.spec, with_scalp=False)  # it refuses a rate that is too slow
    metadata = metadata_of(decoder, sfreq)
    recorded = Decision(decoder, sfreq, step := metadata["step"] / sfreq).recorded()
    session = session_of(model := as_model(recorded, metadata))
    comparison = checked(decoder, session, raw, name, step)
    if not comparison.difference <= TOLERANCE:
        raise EarnetError(
            f"On {name}, the model's scores differ from predict's by up to "
            f"{comparison.difference:.2g}, where {TOLERANCE:g} is allowed, so nothing was written. "
            "Float32 is too coarse for this decoder or signal. Train with a larger ridge, or "
            "remove a large offset first. If you wrote the decoder, check first that it keeps all "
            "its memory in its state, and that a state of zeros acts as an empty one."
        )
    cases = simulated_cases(decoder, session, sfreq, step)
    costs = *_sizes(recorded), _latency(session, [feed for feed, _ in cases])
    shapes = {"inputs": recorded.inputs, "outputs": recorded.outputs}
    return Exported(model, metadata, *costs, shapes, comparison, Path(name).name, cases)


def _sizes(recorded: Recorded) -> tuple[int, int]:
    """The stored numbers, and the multiply-adds. Work on constants alone is done at loading."""
    used = set()
    varying = set(recorded.inputs)
    total = 0
    for node in recorded.nodes:
        used.update(needs := set(node.needs()))
        if needs & varying:
            varying.update(node.outputs)
            total += node.multiply_adds
    arrays = (array for name, array in recorded.graph.constants.items() if name in used)
    return sum(array.size for array in arrays if array.dtype in (np.float32, np.int16)), total


def _latency(session: Any, feeds: list[Any]) -> float:
    seconds: list[float] = []
    while sum(seconds) < TIMED_SECONDS and len(seconds) < 200:
        began = time.perf_counter()
        session.run(None, feeds[-1])
        seconds.append(time.perf_counter() - began)
    return float(np.median(seconds))


def _plain(arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    """Numbers have the fewest digits that give them back. JSON's null stands for NaN."""

    def values(array: np.ndarray) -> list[Any]:
        """Give the numbers of an array of any shape as a flat list."""
        return [float(str(x)) if np.isfinite(x) else None for x in array.astype(np.float32).ravel()]

    return {name: {"shape": array.shape, "values": values(array)} for name, array in arrays.items()}
