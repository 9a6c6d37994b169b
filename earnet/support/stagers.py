"""The sleep stagers that are known by name, and where their files lie."""

import importlib.util
import os
from pathlib import Path

from earnet import shipped
from earnet.support.home import usual_cache

STARTER, BLEND, DEEP, BEST = "sleep_starter", "sleep_blend", "sleep_deep", "sleep"
CAUSAL = "_causal"  # ends the name of a stager's live form
NAMES = (BLEND, *(name + form for name in (BEST, DEEP, STARTER) for form in ("", CAUSAL)))
FOLDER = Path(shipped.__file__).parent
WAKE = FOLDER / "wake.npz"  # the mean and covariance of the starter's features in hours of wake
# RobustSleepNet's weights, as its makers publish them.
WEIGHTS = Path("robustsleepnet/best_model.gz")
WEIGHTS_SHA256 = "f25df5e1efc3c43ef1d487f03b3430ef691070bb58fca78b560150e23f63fe0a"
FETCH = f"earnet fetch {DEEP}"


def models_folder() -> Path:
    """Give `$EARNET_MODELS`, or else `models` in the cache."""
    return Path(os.environ.get("EARNET_MODELS") or usual_cache() / "models").expanduser()


def has_deep() -> bool:
    return (models_folder() / WEIGHTS).is_file()


def has_yasa() -> bool:
    return importlib.util.find_spec("yasa") is not None


def located(name: object) -> Path:
    """Give a checkpoint's file. A file of the user's wins over a stager of the same name."""
    path = Path(str(name)).expanduser()
    if str(name) not in NAMES or path.is_file():
        return path
    if name == BEST:
        name = DEEP if has_deep() else BLEND if has_yasa() else STARTER
    elif name == BEST + CAUSAL:
        name = (DEEP if has_deep() else STARTER) + CAUSAL
    return FOLDER / f"{name}.ckpt"
