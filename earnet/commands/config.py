"""From Hydra's command line to plain settings, and from those to a study's objects."""

import copy
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import hydra
import joblib
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import ConfigCompositionException, HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from earnet.commands.folder import locked
from earnet.commands.repeating import with_repeated
from earnet.commands.sweeping import check_sweep
from earnet.commands.unused import refuse_unused, warn_of_split
from earnet.data.source import StudySource
from earnet.data.splits import Split
from earnet.io.cards.card import require_card_path
from earnet.support.console import listed_or_one, plain_messages
from earnet.support.errors import EarnetError, call, candidates, one_of, suggest, whole_number
from earnet.support.gpus import listed_gpus
from earnet.support.outside import imported
from earnet.support.sharing import PATH_KEYS

Settings = dict[str, Any]
SECTIONS = ("data", "split", "size", "trainer", "logger")
JOBS_A_GPU = 2  # one computes while the other reads; each holds memory of its own there
MULTIRUN = ("-m", "--multirun")
TARGET = re.compile(r"^\+?((?:model|trainer)\.[\w.]+\._target_=)")
PATHS = (*PATH_KEYS, "data.stimulus", "output", "hydra.run.dir", "hydra.sweep.dir")


def launch(task: Callable[[DictConfig], Any], config_name: str) -> None:
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises, rather than printing a traceback
    OmegaConf.register_new_resolver("earnet.subjects", _subjects, replace=True)
    OmegaConf.register_new_resolver("earnet.jobs", _jobs, replace=True)
    OmegaConf.register_new_resolver("earnet.trials", joblib.effective_n_jobs, replace=True)
    with plain_messages(HydraException, OmegaConfBaseException):
        # Hydra cannot parse -m between overrides.
        sys.argv[1:] = sorted(
            quoted(with_repeated(sys.argv[1:])), key=lambda word: word not in MULTIRUN
        )
        check_sweep(sys.argv[1:])
        try:
            with _naming_choices(), _holding_folder(sys.argv[1:]):
                hydra.main("pkg://earnet.conf", config_name, version_base="1.3")(task)()
        except ValueError as error:
            if not re.match("No trials are completed|Record does not exist", str(error)):
                raise  # those two are Optuna's, in memory and in a database
            raise EarnetError("Every trial failed. Mend what their errors above say.") from None
        except RuntimeError as error:
            if type(error).__name__ != "UncompletedJobError":  # submitit's, which is optional
                raise
            raise EarnetError(
                f"{str(error).partition(' (')[0]} was cancelled or killed; its log is in the "
                "sweep's .submitit folder. Run again with the same hydra.sweep.dir to go on."
            ) from None


def _holding_folder(words: Sequence[str]) -> AbstractContextManager[None]:
    """Hydra writes to the folder before a job begins, so one that was named is locked earlier."""
    matches = (re.fullmatch(r"hydra\.(?:run|sweep)\.dir='([^$\\']+)'", word) for word in words)
    folders = [Path(match[1]) for match in matches if match]
    is_running = not any(word.startswith(("-h", "-c", "-i", "--h", "--c", "--i")) for word in words)
    return locked(folders[-1]) if len(folders) == 1 and is_running else nullcontext()


@contextmanager
def _naming_choices() -> Iterator[None]:
    try:
        yield
    except MissingConfigException as error:
        if not error.options or not error.missing_cfg_file:
            raise
        group, _, name = error.missing_cfg_file.rpartition("/")
        raise EarnetError(f"{group} cannot be '{name}'. {suggest(name, error.options)}") from None
    except ConfigCompositionException as error:
        if not (part := re.match(r"Could not override '(model/\w+)'", str(error))):
            raise
        raise EarnetError(
            f"{part[1]} is no part of this model. Give model=pipeline, which has model/front, "
            "model/body and model/readout."
        ) from None


def quoted(words: Sequence[str]) -> list[str]:
    """Hydra's grammar has no room for brackets or non-ASCII letters, so paths are quoted for it."""
    return [_quoted(word, is_sweep=any(flag in words for flag in MULTIRUN)) for word in words]


def _no_section(key: str) -> EarnetError:
    return EarnetError(f"{key} cannot be empty. Leave it out, or name a choice, as in {key}=NAME.")


def _quoted(word: str, is_sweep: bool) -> str:
    if emptied := re.fullmatch(rf"\+*({'|'.join(SECTIONS)}|model)=(?i:null|)", word):
        raise _no_section(emptied[1])
    word = TARGET.sub(r"++\1", word)  # it may or may not be in the config already
    key, equals, value = word.partition("=")
    is_path = key.lstrip("+") in PATHS
    if (
        not equals
        or key[:1] == "-"
        or value[:1] in ("'", '"', "")
        or value.lower() in ("null", "false", "true")
    ):
        return word
    if key == "data.path" and (paths := listed_or_one(value)) != [value]:
        return f"{key}=[{','.join(QuotedString(p, Quote.single).with_quotes() for p in paths)}]"
    if is_path and ("${" in value or Path(value).expanduser().exists() or not is_sweep):
        parts = [value]
    elif is_path:
        parts = value.split(",")
    elif value[0] in "[{" and value[-1] in "]}":  # only its bare words can need quotes
        return key + equals + re.sub(r"""'[^']*'|"[^"]*"|[^\s,:\[\]{}][^,:\[\]{}]*""", _bare, value)
    elif value.isascii():
        return word
    else:
        parts = value.split(",") if is_sweep else [value]
    return key + equals + ",".join(QuotedString(p, Quote.single).with_quotes() for p in parts)


def _bare(match: re.Match[str]) -> str:
    is_plain = match[0].isascii() or match[0][0] in "'\""
    return match[0] if is_plain else QuotedString(match[0].strip(), Quote.single).with_quotes()


def _subjects(*, _root_: DictConfig) -> str:
    """The dataset's subjects, as the values of a sweep."""
    settings = plain(OmegaConf.masked_copy(_root_, [str(key) for key in _root_ if key != "hydra"]))
    names = build_data(settings).dataset.subjects
    return ",".join(QuotedString(name, Quote.single).with_quotes() for name in names)


def _jobs(accelerator: str) -> int:
    """Say how many jobs of a sweep run at once on this machine; -1 is one for each core."""
    n_gpus = 0 if accelerator == "cpu" else listed_gpus()
    return min(JOBS_A_GPU * n_gpus, os.cpu_count() or 1) or -1


def plain(config: DictConfig) -> Settings:
    settings: Any = OmegaConf.to_container(config, resolve=True)
    if "_target_" not in (settings.get("study") or {}):
        files = (resources.files("earnet.conf") / "experiment").iterdir()
        names = sorted(file.name.removesuffix(".yaml") for file in files if ".yaml" in file.name)
        raise EarnetError(f"Give +experiment=NAME. Choose from: {', '.join(names)}.")
    for key in SECTIONS:
        if not isinstance(settings.get(key), dict) or (
            key == "split" and "name" not in settings[key]
        ):
            raise _no_section(key)
    if not isinstance(settings.get("model"), dict | None) or not isinstance(
        settings.get("methods"), dict | None
    ):
        raise EarnetError("model and methods are sections. Set their keys, as in model.method=lda.")
    whole_number("seed", settings["seed"])
    return settings


def check_early(settings: Settings, given: Iterable[str] = ()) -> None:
    """The mistakes that show without torch, and so at once. `given` are the user's own keys."""
    one_of("protocol", settings["protocol"], ["strict", "paper"])
    one_of("logger.mode", settings["logger"]["mode"], ["offline", "online", "disabled"])
    warn_of_split(given, call(Split, **settings["split"]))
    if (path := settings["data"].get("path")) is not None:
        for card in candidates("data.path", path):
            require_card_path(Path(str(card)).expanduser())


def compose(*overrides: str) -> Settings:
    """The settings that these command-line words would give.

    It leaves Hydra's global state alone, and so works within the user's own Hydra app.
    """
    loader = ConfigLoaderImpl(create_config_search_path("pkg://earnet.conf"))
    try:
        with _naming_choices():
            config = loader.load_configuration("config", quoted(overrides), RunMode.RUN, False)
    except HydraException as error:
        raise EarnetError(str(error).strip()) from None
    return plain(OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"]))


def model_settings(name: str | None) -> Settings:
    """Those of one choice of the `model` group."""
    return copy.deepcopy(_model_group(name)) if name else {}


@cache  # a study may ask in every fold, and Hydra takes a tenth of a second
def _model_group(name: str) -> Settings:
    return compose("+study._target_=none", f"model={name}")["model"]


def target_of(section: Mapping[str, Any], name: str) -> tuple[Any, Settings]:
    """What a section's `_target_` names, and the section's other keys."""
    arguments = {key: value for key, value in section.items() if key != "_target_"}
    return imported(section["_target_"], f"{name}._target_"), arguments


def build_data(settings: Settings) -> StudySource:
    kind, arguments = target_of(settings["data"], "data")
    kind = kind.for_settings(arguments) if hasattr(kind, "for_settings") else kind
    data = call(kind, **arguments, size=settings["size"]["name"], seed=settings["seed"])
    if isinstance(data, StudySource):
        refuse_unused(arguments, data)
    return data
