"""Import the code that a user names, and tell its errors from earnet's."""

import inspect
import logging
import re
import sysconfig
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any
from unittest import mock

from earnet.support.errors import EarnetError, call, candidates

HYDRAS = ("_target_", "_partial_")  # keys that are no arguments
DOTTED = "Give a dotted path such as my_module.make, with the module in this folder or installed"
_NAMED: set[str] = set()  # top-level packages, which may well be installed ones


def imported(path: Any, setting: str) -> Any:
    """The module, class or function at a dotted path. Anything but text is taken as it is.

    An error that the module itself raises passes, with its traceback.
    """
    if not isinstance(path, str):
        return path
    if not all(part.isidentifier() for part in path.split(".")):
        raise EarnetError(f"{setting} cannot be '{path}'. {DOTTED}.")
    from hydra.utils import get_object  # late, since the light commands start without Hydra

    _NAMED.add(path.partition(".")[0])
    try:
        with mock.patch.object(logging.getLogger("hydra.utils"), "disabled", True):  # it logs too
            return get_object(path)
    except ImportError as error:
        cause = error.__cause__ or error
    if isinstance(cause, EarnetError) or is_users_fault(cause):
        raise cause
    raise EarnetError(f"{setting}={path} cannot be imported: {cause}. {DOTTED}.")


def instantiated(value: Any, setting: str, *first: Any, **offered: Any) -> Any:
    """A config with its `_target_`s built, the innermost first.

    The outermost also gets the arguments `first`, and those of the `offered` ones that it names.
    Hydra's `instantiate` cannot do this: it looks a class up again by its name, which fails for one
    that was defined in a function, and it turns the user's own errors into errors of Hydra's.
    """
    if isinstance(value, list):
        return [_nested(part, setting, first) for part in value]
    if not isinstance(value, Mapping):
        return value
    parts = {k: _nested(v, f"{setting}.{k}", first) for k, v in value.items() if k not in HYDRAS}
    if "_target_" not in value:
        return parts
    target = imported(value["_target_"], f"{setting}._target_")
    with blaming(setting, "Check its _target_ and keys"):
        if inspect.isbuiltin(target):  # such as torch.tensor, which shows no signature
            return target(*first, **parts)
        takes = inspect.signature(target).parameters
        wanted = {key: offered[key] for key in takes if key in offered}
        return call(partial(target, *first), **(wanted | parts))


def _nested(value: Any, setting: str, first: tuple[Any, ...]) -> Any:
    """An inner `_partial_` gets the outer one's `first`, as a scheduler's parts need its optimiser.

    If there are none, it stays a function, for its owner to call.
    """
    if isinstance(value, list):
        return instantiated(value, setting, *first)
    if not (isinstance(value, Mapping) and value.get("_partial_") and "_target_" in value):
        return instantiated(value, setting)
    if first:
        return instantiated(value, setting, *first)
    parts = instantiated({k: v for k, v in value.items() if k not in HYDRAS}, setting)
    return partial(imported(value["_target_"], f"{setting}._target_"), **parts)


@contextmanager
def blaming(what: str, cure: str) -> Iterator[None]:
    """An error within a library's code becomes one message. The user's own keeps its traceback."""
    try:
        yield
    except EarnetError:
        raise
    except Exception as error:  # other people's code fails with every type of exception
        if is_users_fault(error, installed_too=False):
            raise
        cause = " ".join(str(error).split()).rstrip(".")
        raise EarnetError(f"{what} fails: {cause}. {cure}.") from error


def searched(settings: Mapping[str, Any], factory: Callable[..., Any]) -> list[dict[str, Any]]:
    """Each combination of the lists that were given for arguments which take a single number."""
    takes = inspect.signature(factory).parameters

    def is_number(key: str) -> bool:
        if key not in takes or re.search("Sequence|list|tuple", str(takes[key].annotation), re.I):
            return False
        return isinstance(takes[key].default, int | float) or takes[key].annotation in (int, float)

    lists = {
        k: candidates(k, v) for k, v in settings.items() if isinstance(v, list) and is_number(k)
    }
    return [
        {**settings, **dict(zip(lists, values, strict=True))} for values in product(*lists.values())
    ]


def is_installed(file: Path) -> bool:
    places = (sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
    return any(map(file.is_relative_to, places))


def is_users_fault(error: BaseException, installed_too: bool = True) -> bool:
    """Whether it was raised within code that the user named, so that only its traceback can help.

    Args:
        installed_too: count a named package even if it is an installed library.
    """
    if isinstance(error, EarnetError):
        return False
    for frame, _ in traceback.walk_tb(error.__traceback__):
        spec = frame.f_globals.get("__spec__")
        file = Path(frame.f_code.co_filename)
        package = (spec.name if spec else frame.f_globals.get("__name__", "")).partition(".")[0]
        if package in _NAMED - {"earnet"} and (installed_too or not is_installed(file)):
            return True
    return False
