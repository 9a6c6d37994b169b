"""Run a study from Python, with its settings as a dict."""

import os
import tempfile
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from omegaconf import OmegaConf

from earnet.commands.config import Settings, check_early, compose
from earnet.commands.in_memory import in_memory
from earnet.commands.job import build_experiment, conduct
from earnet.commands.ranges import check_ranges
from earnet.study_base.study import Run
from earnet.support.errors import EarnetError, suggest, whole_number

if TYPE_CHECKING:
    from earnet.data.fold_data import FoldData

# Sections that take keys which no default names.
OPEN: tuple[str, ...] = ("methods", "trainer", "logger", "model.arguments", "model.body")
OPEN += tuple(f"model.{key}" for key in ("optimizer", "scheduler", "loss", "augment"))


def run(
    experiment: str,
    data: Any = None,
    settings: Mapping[str, Any] | None = None,
    folder: str | os.PathLike[str] | None = None,
) -> Run:
    """Run an experiment, as `earnet train` does.

    Args:
        experiment: its name, such as `state_auto`.
        data: a dataset card or its folder, or a list of them;
            MNE `Epochs` or a `Raw`; a list of those, which are one
            person's runs, or sessions if the split is by session; or a dict of them by subject,
            whose values may be dicts by session. Epochs' `metadata` may give `subject`, `session`
            and `run`. None is the simulator.
        settings: the command line's keys, as in `{"split": "holdout", "model.ridge": [0.1, 1]}`.
            `{"methods": {"mine": make}}` adds a method. W&B is off unless `logger.mode` is given.
        folder: for the report, tables and checkpoints; by default a new temporary one.

    Examples:
        >>> run = earnet.run("state_auto", settings={"size": "tiny", "split": "leave_run_out"})
        >>> run.metrics["method"], sorted(run.decoders)
        ('auto', ['1', '2'])
    """
    chosen = _with_data(experiment, data, settings)
    place = Path(tempfile.mkdtemp(prefix="earnet-") if folder is None else folder).expanduser()
    return conduct(chosen, place.resolve())


def folds(
    experiment: str, data: Any = None, settings: Mapping[str, Any] | None = None
) -> list["FoldData"]:
    """Make a Lightning datamodule for each fold of an experiment, for a `Trainer` of your own.

    Each has train, validation and test loaders that share no sample. A batch has `signal`, `(batch,
    channels, lead + times)` in microvolts, and `label`.

    Args:
        experiment: its name, such as `state_auto`.
        data: the recordings, as in `run`.
        settings: the command line's keys, as in `run`.

    Examples:
        >>> fold = earnet.folds("state_auto", settings={"size": "tiny"})[0]
        >>> next(iter(fold.train_dataloader())).signal.ndim
        3
    """
    study = build_experiment(_with_data(experiment, data, settings))
    if not hasattr(study, "folds"):
        raise EarnetError(f"{experiment} has no folds. Give an experiment such as state_auto.")
    from earnet.data.fold_data import FoldData  # late, since Lightning is slow to import

    study.data.setup()
    return [FoldData(study.data, fold) for fold in study.folds("strict")]


def _with_data(experiment: str, data: Any, settings: Mapping[str, Any] | None) -> Settings:
    chosen = settings_for(experiment, settings or {}, ["logger.mode=disabled"])
    if data is not None and chosen["data"]["path"] is not None:
        raise EarnetError("Give data, or data.path in the settings, but not both.")
    if isinstance(data, str | os.PathLike):
        chosen["data"]["path"] = os.fspath(data)
    elif isinstance(data, list) and data and all(isinstance(d, str | os.PathLike) for d in data):
        chosen["data"]["path"] = [*map(os.fspath, data)]
    check_ranges(chosen)
    check_early(chosen, map(str, settings or {}))
    if data is not None and chosen["data"]["path"] is None:
        chosen["data"]["path"] = in_memory(data, chosen)
    return chosen


def settings_for(experiment: str, given: Mapping[str, Any], words: Sequence[str] = ()) -> Settings:
    """An experiment's settings, changed by command-line words and then by a dict."""
    if not isinstance(experiment, str) or not isinstance(given, Mapping):
        raise EarnetError("Give the experiment by its name, and its settings as a dict.")
    given = _plain(given)
    conf = resources.files("earnet.conf")
    groups = [k for k, v in given.items() if isinstance(v, str) and (conf / str(k)).is_dir()]
    settings = compose(f"+experiment={experiment}", *(f"{k}={given[k]}" for k in groups), *words)
    for key, value in given.items():
        if key not in groups:
            _set(settings, "", str(key), value)
    whole_number("seed", settings["seed"])
    return settings


def _set(section: Settings, place: str, key: str, value: Any) -> None:
    """A key may be dotted. A dict is merged into a section, and otherwise replaces the value."""
    is_new = key.startswith("+") or any(f"{place}.".startswith(f"{prefix}.") for prefix in OPEN)
    first, _, rest = key.lstrip("+").partition(".")
    path = f"{place}.{first}".lstrip(".")
    if first not in section and not is_new:
        raise EarnetError(f"'{path}' is not a setting. {suggest(first, section)}")
    if rest and section.get(first) is None:
        section[first] = {}
        is_new = True
    if rest and not isinstance(section[first], dict):
        raise EarnetError(f"'{path}' has no part '{rest}'. Give it a value of its own.")
    if rest:
        _set(section[first], path, ("+" if is_new else "") + rest, value)
    elif isinstance(section.get(first), dict) and isinstance(value, dict):
        for part, part_value in value.items():
            _set(section[first], path, ("+" if is_new else "") + str(part), part_value)
    elif isinstance(section.get(first), dict) and not is_new:
        raise EarnetError(f"'{path}' is a section. Give a dict, or a key such as '{path}.NAME'.")
    else:
        section[first] = value


def _plain(value: Any) -> Any:
    if OmegaConf.is_config(value):
        return OmegaConf.to_container(value, resolve=True)
    if isinstance(value, Mapping):
        return {key: _plain(part) for key, part in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(part) for part in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value
