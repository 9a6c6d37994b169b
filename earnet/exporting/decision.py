"""One decision, from raw samples and state to scores and the next state, and its graph."""

import copy
from typing import NamedTuple

import torch
from torch import Tensor

from earnet.data.quality.bounds import lowered
from earnet.data.quality.guard import Guard
from earnet.decoders.contract import Contract, State
from earnet.decoders.offsets import with_offsets
from earnet.exporting import forms  # noqa: F401
from earnet.exporting.tracing.graph import Graph, Node, needed
from earnet.exporting.tracing.tensor import NotTraceableError, Traced, named
from earnet.support.errors import EarnetError

SIGNAL, ENVELOPES, NEXT = "signal", "envelopes", "next_"
RESERVED = {
    SIGNAL,
    ENVELOPES,
    "runs",
    "past",
    "scores",
    "usable",
    "usable_number",
    "confidence",
    "fault",
}
Shapes = dict[str, tuple[int, ...]]


class Recorded(NamedTuple):
    graph: Graph
    nodes: list[Node]  # that the outputs need
    inputs: Shapes
    outputs: Shapes


class Decision:
    """It runs the `Guard`, and the decoder's own `encode` and `step`, on windows at `sfreq`.

    Args:
        step: the seconds from one window to the next.
    """

    def __init__(self, decoder: Contract, sfreq: float, step: float) -> None:
        self.decoder = copy.deepcopy(decoder).cpu().eval()
        self.spec = decoder.spec
        self.step = step
        self.guard = Guard(self.spec, sfreq, self.spec.montage.electrodes)

    def recorded(self) -> Recorded:
        graph = Graph()
        try:
            # Naming the device also keeps PyTorch's attention off its fused, untraceable path.
            with torch.inference_mode(), torch.device("cpu"):
                blanks = self._blank_inputs()
                outputs = self(
                    **{name: Traced(graph, name, blank) for name, blank in blanks.items()}
                )
                if not isinstance(outputs["scores"], Traced):
                    raise NotTraceableError("its scores do not follow from its input")
                for name, output in outputs.items():
                    graph.nodes.append(Node("Identity", [named(graph, output)], [name], {}))
        except (RuntimeError, TypeError, AttributeError) as error:
            cause = str(error).strip().partition("\n")[0].rstrip(".")
            raise EarnetError(
                f"This decoder cannot be exported: {cause}. Keep it to PyTorch's own "
                "operators on tensors, or train one of earnet's pipelines."
            ) from error
        inputs, shapes = (
            {k: tuple(x.shape) for k, x in tensors.items()} for tensors in (blanks, outputs)
        )
        return Recorded(graph, needed(graph.nodes, outputs), inputs, shapes)

    def __call__(self, **inputs: Tensor) -> dict[str, Tensor]:
        """Give the model's outputs by name: `scores` `(1, classes or 1)`, `usable` `(1,)` and more.

        `signal` is `(1, electrodes, lead + times)` in microvolts, and `envelopes` is
        `(1, talkers, lead + times)`. Any other input is state, and comes back in the same shape as
        `next_<name>`.
        """
        guard = self.guard
        watch_state = guard.watch.state if guard.watch else {}
        watch_state |= {name: inputs[name] for name in watch_state}
        before = {name: x for name, x in inputs.items() if name not in (SIGNAL, ENVELOPES)}
        memory = {name: x for name, x in before.items() if name not in watch_state}

        samples, numbers, is_whole = guard.mend(inputs[SIGNAL])
        sounds = inputs.get(ENVELOPES, samples[:, :0])[..., guard.n_lead :]
        is_judged = is_whole & guard.has_channels(numbers)
        if self.spec.talkers:
            is_judged = is_judged & (sounds[:, 0].amax(1) > sounds[:, 0].amin(1))
        judged = guard.judge(samples, numbers, [self.step])
        usable = is_judged & guard.has_channels(judged.faults)
        windows = guard.channels(samples, judged, sounds, self.spec.duration)
        scores = self._scores(windows, memory)

        scores, confidence = self.decoder.scores_and_confidence(scores)
        outputs = {"scores": scores.where(usable, 0), "usable": usable}
        if confidence is not None:
            trust = judged.judgement.window_trust if judged.judgement else 1.0
            confidence = lowered(confidence, trust, len(self.spec.classes))
            outputs["confidence"] = confidence.where(usable, 0)
        outputs |= {
            "usable_number": usable.float(),
            "fault": judged.faults.where(is_judged, numbers),
        }
        for state, goes_on in ((watch_state, is_judged), (memory, usable)):
            outputs |= {NEXT + name: x.where(goes_on, before[name]) for name, x in state.items()}
        return outputs

    def _scores(self, windows: Tensor, state: State) -> Tensor:
        work = self.decoder.shared_work(self.decoder.encode(windows))
        return with_offsets(self.decoder, self.decoder.step_each(work, [self.decoder], [state])[0])

    def _blank_inputs(self) -> dict[str, Tensor]:
        """Give the model's inputs. A first decision shows what the decoder keeps in its state."""
        spec = self.spec
        length = spec.n_lead + round(spec.duration * spec.sfreq)
        noise = torch.Generator().manual_seed(0)
        window = torch.randn(1, len(spec.ear) + len(spec.talkers), length, generator=noise)
        memory: State = {}
        self._scores(window, memory)
        for name, entry in memory.items():
            if name in RESERVED or not (isinstance(entry, Tensor) and entry.is_floating_point()):
                raise EarnetError(
                    f"This decoder cannot be exported with '{name}' in its state. Make each entry "
                    f"a tensor of floats, and name none of them {', '.join(sorted(RESERVED))}."
                )
        n_times = self.guard.n_lead + round(spec.duration * self.guard.sfreq)
        counts = {SIGNAL: len(spec.montage.electrodes), ENVELOPES: len(spec.talkers)}
        signals = {name: torch.zeros(1, count, n_times) for name, count in counts.items() if count}
        return signals | (self.guard.watch.state if self.guard.watch else {}) | memory
