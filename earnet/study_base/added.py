"""The methods that a user adds to a study, from the settings under `methods`."""

import copy
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

from earnet.data.spec import PASSAGE, TARGET
from earnet.data.windows import Windows
from earnet.evaluation.method import Method
from earnet.support.errors import EarnetError
from earnet.support.outside import imported, instantiated
from earnet.tasks import Classes

OF_THE_METHOD = ("legend", "channels", "baseline")  # any other key goes to the `_target_`


def added_methods(entries: Any, has_scalp: bool) -> Iterator[Method]:
    """An entry has a `_target_`. From Python, it may also be a function, class or estimator."""
    if not isinstance(entries, Mapping):
        raise EarnetError("Add a method as +methods.mine._target_=my_module.make.")
    for name, entry in entries.items():
        entry = dict(entry) if isinstance(entry, Mapping) else {"_target_": entry}
        method_options: Any = {key: str(entry.pop(key)) for key in OF_THE_METHOD if key in entry}
        if isinstance(entry.get("_target_"), str):
            method_options.setdefault("legend", f"made by {entry['_target_']}")
        method = Method(
            str(name), _factory(entry, f"methods.{name}"), trains_on=learnable, **method_options
        )
        if method.channels != "ear" and not has_scalp:
            raise EarnetError(f"{name} needs scalp channels, and this study has none. Use the ear.")
        yield method


def _factory(entry: Mapping[str, Any], setting: str) -> Callable[..., Any]:
    if entry.get("_target_") is None:
        raise EarnetError(f"{setting} names no code. Add +{setting}._target_=my_module.make.")
    target = imported(entry["_target_"], f"{setting}._target_")
    arguments = {k: instantiated(v, f"{setting}.{k}") for k, v in entry.items() if k != "_target_"}
    is_model = hasattr(target, "fit") or hasattr(target, "solve")
    if is_model and not isinstance(target, type) and not arguments:
        return partial(copy.deepcopy, target)  # no fold may start from another's fit
    if not callable(target):
        raise EarnetError(f"{setting}._target_ must be a function or a class, which makes it.")
    return partial(target, **arguments)


def learnable(training: Windows) -> Windows | None:
    """A study whose own methods need no labels accepts folds that have one class."""
    has_no_classes = TARGET in training.table or PASSAGE in training.table
    return training if has_no_classes or Classes([]).can_train(training.table) else None
