"""From Hydra's command line to plain settings, and from those to a study's objects."""

import inspect
import os
from collections.abc import Callable, Mapping
from importlib import resources
from typing import Any

import hydra
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from earnet.console import plain_messages
from earnet.data.datamodule import StudyData
from earnet.errors import EarnetError, suggest, whole_number

Settings = dict[str, Any]


def launch(task: Callable[[DictConfig], None], config_name: str) -> None:
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises, rather than printing a traceback
    with plain_messages(HydraException, OmegaConfBaseException):
        try:
            hydra.main("pkg://earnet.conf", config_name, version_base="1.3")(task)()
        except MissingConfigException as error:
            if not error.options or not error.missing_cfg_file:
                raise
            group, _, name = error.missing_cfg_file.rpartition("/")
            raise EarnetError(
                f"{group} cannot be '{name}'. {suggest(name, error.options)}"
            ) from None


def plain(config: DictConfig) -> Settings:
    settings: Any = OmegaConf.to_container(config, resolve=True)
    if "study" not in settings:
        files = (resources.files("earnet.conf") / "experiment").iterdir()
        names = sorted(file.name.removesuffix(".yaml") for file in files if ".yaml" in file.name)
        raise EarnetError(f"Give +experiment=NAME. Choose from: {', '.join(names)}.")
    whole_number("seed", settings["seed"])
    return settings


def build(section: Mapping[str, Any], **more: Any) -> Any:
    """Instantiate a section's `_target_`, with our own errors left unwrapped."""
    arguments = {key: value for key, value in section.items() if key != "_target_"}
    return call(hydra.utils.get_class(section["_target_"]), **arguments, **more)


def call(function: Callable[..., Any], **arguments: Any) -> Any:
    """Call with settings from the user, naming any that the function does not take."""
    parameters = inspect.signature(function).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        for key in sorted(set(arguments) - set(parameters)):
            raise EarnetError(f"'{key}' is not a setting. {suggest(key, parameters)}")
    return function(**arguments)


def build_data(settings: Settings) -> StudyData:
    return build(settings["data"], size=settings["size"]["name"], seed=settings["seed"])
