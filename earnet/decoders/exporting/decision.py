"""One decision, from raw samples and state to scores and the next state, and its graph."""

import copy
from typing import Any, NamedTuple

import torch
from torch import Tensor

from earnet.accelerated.tracing import Graph, NotTraceableError, Traced
from earnet.accelerated.tracing.graph import Node, needed
from earnet.accelerated.tracing.tensor import named
from earnet.data.quality.profile import lowered
from earnet.decoders.contract import Contract
from earnet.decoders.exporting.guard import Guard
from earnet.support.errors import EarnetError

SIGNAL, ENVELOPES, NEXT = "signal", "envelopes", "next_"
Shapes = dict[str, tuple[int, ...]]


class Recorded(NamedTuple):
    graph: Graph
    nodes: list[Node]  # that the outputs need
    inputs: Shapes
    outputs: Shapes


class Decision:
    """It runs the decoder's own `forward` and `advance`, on windows at `sfreq`."""

    def __init__(self, decoder: Contract, sfreq: float, step: float) -> None:
        self.decoder, self.spec = copy.deepcopy(decoder).cpu().eval(), decoder.spec
        self.guard = Guard(self.spec, sfreq, step)

    def recorded(self) -> Recorded:
        graph = Graph()
        try:
            # Naming the device also keeps PyTorch's attention off its fused, untraceable path.
            with torch.inference_mode(), torch.device("cpu"):
                blanks = self._blank_inputs()
                outputs = self(**{name: Traced(graph, name, own) for name, own in blanks.items()})
                if not isinstance(outputs["scores"], Traced):
                    raise NotTraceableError("its scores do not follow from its input")
                for name, own in outputs.items():
                    graph.nodes.append(Node("Identity", [named(graph, own)], [name], {}))
        except (RuntimeError, TypeError, AttributeError) as error:
            cause = str(error).strip().partition("\n")[0].rstrip(".")
            raise EarnetError(
                f"This decoder cannot be exported: {cause}. Keep its forward to PyTorch's own "
                "operators on tensors, or train one of earnet's pipelines."
            ) from error
        inputs, shapes = ({k: tuple(x.shape) for k, x in own.items()} for own in (blanks, outputs))
        return Recorded(graph, needed(graph.nodes, outputs), inputs, shapes)

    def __call__(self, **inputs: Tensor) -> dict[str, Tensor]:
        state = {name: own for name, own in inputs.items() if name not in (SIGNAL, ENVELOPES)}
        watched = {name: state.pop(name) for name in self.guard.new_state()}
        signal, usable, trust = self.guard(inputs[SIGNAL][0], watched)
        if self.spec.talkers:
            sounds = self._heard(inputs[ENVELOPES][0])
            signal, usable = torch.cat([signal, sounds]), usable & sounds[0].any()
        memory = dict(state)
        found = self.decoder.step(self.decoder.encode(signal[None]), memory)
        scores, confidence = self.decoder.scores_and_confidence(found)
        outputs = {"scores": scores, "usable": usable.reshape(1)}
        if confidence is not None:
            count = len(self.spec.classes)
            outputs["confidence"] = (
                confidence if trust is None else lowered(confidence, trust, count)
            )
        outputs = {
            k: x if x.dtype == torch.bool else x.where(usable, 0) for k, x in outputs.items()
        }
        watched |= {name: torch.where(usable, memory[name], own) for name, own in state.items()}
        return outputs | {NEXT + name: own for name, own in watched.items()}

    def _heard(self, envelopes: Tensor) -> Tensor:
        body = envelopes[:, self.guard.n_lead :]
        sizes = body.amax(1, keepdim=True) - body.amin(1, keepdim=True)
        sounds = torch.where(sizes > 0, (body - body[:, :1]) / sizes, 0)
        return self.guard.at_own_rate(torch.nn.functional.pad(sounds, (self.guard.n_lead, 0)))

    def _blank_inputs(self) -> dict[str, Tensor]:
        """A first decision shows what the decoder keeps in its memory."""
        spec, n_times, memory = self.spec, self.guard.n_lead + self.guard.n_times, dict[str, Any]()
        counts = {SIGNAL: len(spec.montage.electrodes), ENVELOPES: len(spec.talkers)}
        length = spec.n_lead + round(spec.duration * spec.sfreq)
        noise = torch.Generator().manual_seed(0)
        window = torch.randn(1, len(spec.ear) + len(spec.talkers), length, generator=noise)
        self.decoder.step(self.decoder.encode(window), memory)
        if odd := [name for name, own in memory.items() if not isinstance(own, Tensor)]:
            raise NotTraceableError(f"its memory holds '{odd[0]}', which is no tensor")
        found = {name: torch.zeros(1, count, n_times) for name, count in counts.items() if count}
        return found | self.guard.new_state() | memory
