"""The error and warning for bad input, and the checks that raise them."""

import difflib
import inspect
import math
import reprlib
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any, TypeVar

Result = TypeVar("Result")
_CATCHING = threading.RLock()


class EarnetError(ValueError):
    """Bad input. The message names the cause and the cure, and commands show no traceback.

    Examples:
        >>> try:
        ...     earnet.read_recording("typo.edf")
        ... except earnet.EarnetError as error:
        ...     print(error)
        There is no recording at typo.edf. Check the path.
    """


class EarnetWarning(UserWarning):
    """Input that can be used, but not all of it or not as it claims to be.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings(action="error", category=earnet.EarnetWarning):
        ...     raw = earnet.read_recording("new.edf")  # raises if anything is amiss
    """


def warn(message: str) -> None:
    warnings.warn(message, EarnetWarning, stacklevel=2)


@contextmanager
def caught_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Collect warnings, and show none. Threads take turns, since Python's filters are global."""
    with _CATCHING, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EarnetWarning)
        yield caught


def suggest(name: str, valid: Iterable[str]) -> str:
    """A sentence with the nearest valid name, if one is near, and all the valid ones."""
    names = list(valid)
    nearest = difflib.get_close_matches(name, names, n=1)
    hint = f"Did you mean '{nearest[0]}'? " if nearest else ""
    return f"{hint}Choose from: {', '.join(names)}."


def one_of(name: str, value: Any, valid: Iterable[str]) -> str:
    names = list(valid)
    if value not in names:
        raise EarnetError(f"{name} cannot be {reprlib.repr(value)}. {suggest(str(value), names)}")
    return str(value)


def switch(name: str, value: Any) -> bool:
    return one_of(name, str(value).lower(), ["true", "false"]) == "true"


def whole_number(name: str, value: Any, minimum: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise EarnetError(f"{name} must be a whole number, not {reprlib.repr(value)}.")
    if minimum is not None and int(value) < minimum:
        raise EarnetError(f"{name} must be at least {minimum}, not {value}.")
    return int(value)


def positive(name: str, value: Any, *, or_zero: bool = False, at_most: float = math.inf) -> float:
    is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not is_number or value < 0 or value > at_most or (value == 0 and not or_zero):
        bounds = "of 0 or more" if or_zero else "above 0"
        bounds += f" and at most {at_most:g}" if at_most < math.inf else ""
        raise EarnetError(f"{name} must be a number {bounds}, not {reprlib.repr(value)}.")
    return float(value)


def candidates(name: str, setting: Any) -> list[Any]:
    """The values to try: a list is searched, a scalar is pinned."""
    if hasattr(setting, "tolist"):
        setting = setting.tolist()
    if isinstance(setting, str) or not isinstance(setting, Sequence):
        return [setting]
    if not setting:
        raise EarnetError(f"{name} is an empty list. Give one value, or several to search.")
    return list(setting)


def positive_grid(name: str, setting: Any, *, or_zero: bool = False) -> list[float]:
    return sorted({positive(name, value, or_zero=or_zero) for value in candidates(name, setting)})


def call(function: Callable[..., Result], /, **settings: Any) -> Result:
    """Call with settings from the user, naming any that the function does not take."""
    parameters = inspect.signature(function).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    if not takes_any and (unknown := sorted(set(settings) - set(parameters))):
        raise EarnetError(f"'{unknown[0]}' is not a setting. {suggest(unknown[0], parameters)}")
    return function(**settings)


def call_offering(
    function: Callable[..., Result], offered: Mapping[str, Any], /, *first: Any
) -> Result:
    """Call with the arguments `first`, and with those of the `offered` ones that it names."""
    names = inspect.signature(function).parameters
    return function(*first, **{name: offered[name] for name in names if name in offered})
