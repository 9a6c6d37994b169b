"""From what a method's `decoder` makes to a `Decoder`."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import torch

from earnet.data.datamodule import StudyData
from earnet.data.spec import Spec
from earnet.decoders import Decoder
from earnet.decoders.estimator import EstimatorDecoder
from earnet.decoders.kinds.snippets import SnippetDecoder, snippet_spec
from earnet.decoders.listening import Listener
from earnet.support.errors import EarnetError

FOR_USERS = "spec, sfreq, ch_names, classes and seed"


def new_decoder(
    name: str, factory: Callable[..., Any], spec: Spec, seed: int, **more: Any
) -> Decoder:
    """Make a method's decoder. `more` holds further arguments on offer, such as the `run`.

    Where the windows hold talkers, one that knows nothing of them is a regressor of the envelope.
    """
    decoder = _made(name, factory, spec, seed, **more)
    if not spec.talkers or isinstance(decoder, Listener):
        return decoder
    return SnippetDecoder(spec, _made(name, factory, snippet_spec(spec), seed, **more))


def _made(name: str, factory: Callable[..., Any], spec: Spec, seed: int, **more: Any) -> Decoder:
    facts = {"spec": asdict(spec), "sfreq": spec.sfreq, "ch_names": list(spec.ear), "seed": seed}
    facts |= {"classes": list(spec.classes), **more}
    with torch.random.fork_rng([]):  # a module draws its first weights on the CPU
        torch.default_generator.manual_seed(seed % 2**64)
        made = _called(name, factory, facts)
        made = _called(name, made, facts) if isinstance(made, type) else made
    if isinstance(made, Decoder):
        return made
    if not (hasattr(made, "fit") and hasattr(made, "predict")):
        raise EarnetError(
            f"The method {name} gave a {type(made).__name__}. Return a scikit-learn estimator, "
            "with fit and predict, or an earnet.Decoder."
        )
    seconds = one_length(name, more["run"].data, spec.duration)
    return EstimatorDecoder(asdict(replace(spec, duration=seconds)), made, seed)


def one_length(method: str, data: StudyData, seconds: float) -> float:
    """Give the seconds, up to these, that all labelled windows have. Note it if much is lost."""
    shortest = float(data.windows.table.query("class_index >= 0")["duration_s"].min())
    if shortest < 0.9 * seconds:
        note = f"It needs windows of one length, and sees the first {shortest:g} s of each."
        data.leave_out(f"method {method}", note)
    return min(shortest, float(seconds))


def _called(name: str, factory: Callable[..., Any], facts: Mapping[str, Any]) -> Any:
    parts = (factory.func, factory.args, factory.keywords) if isinstance(factory, partial) else None
    function, first, given = parts or (factory, (), {})
    signature = inspect.signature(function)
    wanted = {k: v for k, v in facts.items() if k in signature.parameters and k not in given}
    try:
        signature.bind(*first, **wanted, **given)
    except TypeError as error:
        raise EarnetError(
            f"The method {name} cannot be made: {error}. earnet offers {FOR_USERS}; give any "
            f"other as +methods.{name}.ARGUMENT=VALUE."
        ) from None
    return factory(**wanted)
