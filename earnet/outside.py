"""Import the code that a user names, and tell its errors from earnet's."""

import importlib
import pkgutil
import sysconfig
import traceback
from pathlib import Path
from typing import Any

from earnet.errors import EarnetError

_NAMED: set[str] = set()  # top-level packages, which may well be installed ones


def imported(path: Any, setting: str) -> Any:
    """The module, class or function at a dotted path. Anything but text is taken as it is.

    An error that the module itself raises passes, with its traceback.
    """
    if not isinstance(path, str):
        return path
    cure = "Give a dotted path such as my_module.make, with the module in this folder or installed"
    if not all(part.isidentifier() for part in path.replace(":", ".").split(".")):
        raise EarnetError(f"{setting} cannot be '{path}'. {cure}.")
    parts = path.partition(":")[0].split(".")
    _NAMED.add(parts[0])
    for end in range(1, len(parts) + 1):  # pkgutil would hide a submodule's own ImportError
        try:
            module = importlib.import_module(name := ".".join(parts[:end]))
        except ModuleNotFoundError as error:
            if error.name != name:
                raise
            break
        if not hasattr(module, "__path__"):
            break
    try:
        return pkgutil.resolve_name(path)
    except (ImportError, AttributeError, ValueError) as error:
        raise EarnetError(f"{setting}={path} cannot be imported: {error}. {cure}.") from None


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
        spec, file = frame.f_globals.get("__spec__"), Path(frame.f_code.co_filename)
        package = (spec.name if spec else frame.f_globals.get("__name__", "")).partition(".")[0]
        if package in _NAMED - {"earnet"} and (installed_too or not is_installed(file)):
            return True
    return False
