"""The method `fbnet`: a pipeline whose body is a whole network, under the keys of `model=fbnet`."""

from collections.abc import Mapping
from typing import Any

from earnet.models.networks.recipe import NUMBERS, OBJECTS
from earnet.study_base.pipeline_settings import PipelineSettings
from earnet.support.errors import EarnetError, one_of

NETWORK = "fbnet"
KEYS = ("network", "arguments", "start", "members", "sfreq", *NUMBERS, *OBJECTS)
# For each `model.network` of earnet's own: the pipeline's body, and what it is.
OURS = {
    "fbnet": ("fbnet", "a network that learns its bands and spatial filters"),
    "reservoir": ("fbnet_reservoir", "a reservoir on the power in learned bands"),
}


def as_pipeline(model: Mapping[str, Any]) -> PipelineSettings:
    if "network" not in model:
        raise EarnetError("fbnet needs its training settings. Use +experiment=attention_fbnet.")
    one_of("model.start", model["start"], ["fbcsp", "random"])
    network = model["network"]
    body = {"name": OURS[network][0]} if network in OURS else {"_target_": network}
    parts = {"front": "none", "body": body | dict(model["arguments"] or {}), "readout": "linear"}
    return PipelineSettings.of({**model, **parts, "start": "random"})


def legend(model: Mapping[str, Any]) -> str:
    name = as_pipeline(model).parts["body"]["name"].rpartition(".")[2]
    return OURS[model["network"]][1] if model["network"] in OURS else f"the network {name}"
