"""From the settings under `model` to the arguments of a `PipelineDecoder`."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from torch import Tensor

from earnet.data.datamodule import StudyData
from earnet.decoders import load
from earnet.decoders.kinds.pipeline import PipelineDecoder
from earnet.models.networks.recipe import NUMBERS, OBJECTS
from earnet.models.networks.trust import Factory, trusting
from earnet.models.pipeline import pretrained
from earnet.models.pipeline.parts import BODIES, FRONTS, READOUTS, Settings
from earnet.support.errors import EarnetError, one_of, positive, suggest, switch
from earnet.support.outside import imported

ROLES = ("front", "body", "readout")
KEYS = (*ROLES, "sfreq", "start", "freeze", "members", "label_share", *NUMBERS, *OBJECTS)
BY_GRADIENT, SOLVED = {"epochs": 100, "batch_size": 64}, {"epochs": 10, "batch_size": 256}
USUAL_FBCSP = {"pairs": 2, "k": 4, "relative": False, "shrinkage": 0.01}
ON_BANDS = ("none", "reservoir", "deep_reservoir", "nvar")  # these get the study's usual front


@dataclass(frozen=True)
class PipelineSettings:
    model: Mapping[str, Any]
    parts: dict[str, Settings]
    network: Factory | None  # the body, if it is the user's
    backbone: PipelineDecoder | None  # pretrained, or trained with labels
    weights: dict[str, Tensor] | None  # of the body, from another program

    @classmethod
    def of(cls, model: Mapping[str, Any], usual_front: str = "bands") -> Self:
        given = {role: _part(role, model[role]) for role in ROLES if model.get(role) is not None}
        network = _network(given["body"]) if "body" in given else None
        start = str(model.get("start") or "random")
        backbone = None
        weights = None
        if (file := Path(start).expanduser()).suffix in pretrained.SUFFIXES and file.is_file():
            if network is None:
                raise EarnetError(f"{start} holds a network's weights. Give model.body._target_.")
            weights = pretrained.read_weights(file)
        elif start not in ("random", "fbcsp"):
            backbone = _backbone(start, network, given)
            given |= {role: backbone.settings["parts"][role] for role in ROLES[:2]}
            if backbone.kind == PipelineDecoder.kind:  # a `Backbone` has no readout
                given.setdefault("readout", backbone.settings["parts"]["readout"])
        elif switch("model.freeze", model.get("freeze", False)):
            raise EarnetError("model.freeze needs a backbone. Give model.start=PATH.")
        body = given.get("body", {"name": "none"})
        usual = (usual_front, "ridge") if body["name"] in ON_BANDS else ("none", "linear")
        parts = {"front": {"name": usual[0]}, "body": body, "readout": {"name": usual[1]}}
        return cls(model, parts | given, network, backbone, weights)

    @property
    def needs_scalp(self) -> bool:
        return self.parts["front"]["name"] == "scalp_estimate" and not self.backbone

    @property
    def trains_a_network_on_samples(self) -> bool:
        is_network = self.parts["body"]["name"] not in BODIES
        return self.parts["front"]["name"] == "none" and is_network and not self.weights

    @property
    def label_share(self) -> float:
        return positive("model.label_share", self.model.get("label_share", 1), at_most=1)

    @property
    def legend(self) -> str:
        names = (f"{role} {self.parts[role]['name'].rpartition('.')[2]}" for role in ROLES)
        return ", ".join(names) + (", from a backbone" if self.backbone else "")

    def decoder(
        self, data: StudyData, spec: dict[str, Any], seed: int, **more: Any
    ) -> PipelineDecoder:
        arguments = self.for_decoder(data, seed) | more
        if self.backbone:
            if self.backbone.channels != spec["ear"]:
                raise EarnetError(
                    f"The backbone reads {', '.join(self.backbone.channels)}, and this study "
                    f"{', '.join(spec['ear'])}. Set data.ear to the backbone's, or pretrain again."
                )
            arguments["scalp"] = self.backbone.settings["scalp"]
        with trusting(self.network):
            return PipelineDecoder(spec, **arguments)

    def for_decoder(self, data: StudyData, seed: int) -> dict[str, Any]:
        is_linear = self.parts["readout"]["name"] == "linear"
        recipe = {key: self.model.get(key) for key in (*NUMBERS, *OBJECTS)}
        recipe |= {
            k: v for k, v in (BY_GRADIENT if is_linear else SOLVED).items() if recipe[k] is None
        }
        arguments = {"parts": dict(self.parts), "bands": data.usual_bands(), "seed": seed}
        arguments |= {"sfreq": self.model.get("sfreq"), "members": self.model.get("members", 1)}
        arguments |= {
            "keeps_head": None if is_linear and not (self.backbone or self.weights) else False,
            "recipe": recipe,
        }
        if self.model.get("start") == "fbcsp":
            arguments["fbcsp"] = self._fbcsp(arguments["bands"])
        if self.weights:
            arguments |= {
                "weights": self.weights,
                "freeze": switch("model.freeze", self.model["freeze"]),
            }
        if backbone := self.backbone:
            if arguments["sfreq"] not in (None, backbone.rate):
                raise EarnetError(
                    f"The backbone needs {backbone.rate:g} Hz. Leave model.sfreq out."
                )
            is_frozen = switch("model.freeze", self.model["freeze"])
            goes_on = (
                is_linear and not is_frozen and _has_linear_readout(backbone, data.spec.classes)
            )
            if goes_on:
                arguments["keeps_head"] = backbone.settings["keeps_head"]
            arguments |= {"bands": backbone.settings["bands"], "sfreq": backbone.rate}
            arguments |= {
                "backbone": backbone.state_to_start(goes_on),
                "freeze": is_frozen,
            }
        return arguments

    def _fbcsp(self, bands: Any) -> dict[str, Any]:
        front, body, readout = (self.parts[role]["name"] for role in ROLES)
        if (body, readout) != ("fbnet", "linear") or front == "scalp_estimate":
            raise EarnetError(
                "Only model/body=fbnet, with model/readout=linear and on the ear's own channels, "
                "can start from FBCSP. Set model.start=random."
            )
        bands = self.parts["front"].get("bands") or self.parts["body"].get("bands") or bands
        return {"bank": {"bands": bands}, **USUAL_FBCSP}


def _has_linear_readout(start: PipelineDecoder, classes: list[str]) -> bool:
    """Say whether its last layer gives these classes, and so is worth starting from too."""
    is_linear = start.settings["parts"]["readout"]["name"] == "linear"
    return start.kind == PipelineDecoder.kind and is_linear and start.classes == classes


def _part(role: str, given: Any) -> Settings:
    """From Python, a part may also be given by its name, and a body as its class."""
    if not isinstance(given, Mapping):
        given = {"name" if isinstance(given, str) and "." not in given else "_target_": given}
    if "_target_" in given and role != "body":
        raise EarnetError(f"Only a body takes a _target_. Choose one of model/{role}.")
    if "name" not in given and "_target_" not in given:
        raise EarnetError(
            f"model.{role} has settings, but no part. Choose one with model/{role}=NAME."
        )
    if "_target_" not in given:
        choices = {"front": FRONTS, "body": BODIES, "readout": READOUTS}[role]
        one_of(f"model/{role}", given["name"], choices)
    return {key: setting for key, setting in given.items() if key != "_partial_"}


def _network(body: Settings) -> Factory | None:
    """A checkpoint stores only its name, which takes the place of `_target_` in `body`."""
    if "_target_" not in body:
        return None
    target = body.pop("_target_")
    factory = imported(target, "model.body._target_")
    if not hasattr(factory, "__qualname__"):
        raise EarnetError("model.body._target_ must be a class or function that makes the module.")
    body["name"] = (
        target if isinstance(target, str) else f"{factory.__module__}.{factory.__qualname__}"
    )
    return factory


def _backbone(path: str, network: Factory | None, given: Mapping[str, Settings]) -> PipelineDecoder:
    if not Path(path).expanduser().is_file():
        raise EarnetError(
            f"model.start is '{path}', which is no file. Give a checkpoint of model=pipeline or "
            f"+experiment=pretrain. {suggest(path, ['random', 'fbcsp'])}"
        )
    try:
        backbone = load(path, network=network)
    except EarnetError as error:
        raise EarnetError(str(error).replace("as network.", "as model.body._target_.")) from None
    if not isinstance(backbone, PipelineDecoder):
        raise EarnetError(
            f"{path} is no pipeline. Give a checkpoint of model=pipeline or +experiment=pretrain. "
            "To fit this one to a person, use earnet calibrate."
        )
    for role in (role for role in ROLES[:2] if role in given):
        earlier = backbone.settings["parts"][role]
        differing = [k for k, v in given[role].items() if k in earlier and earlier[k] != v]
        if wrong := differing or [
            key for key in given[role] if key not in earlier and earlier["name"] not in BODIES
        ]:
            raise EarnetError(
                f"The backbone has {earlier.get(wrong[0], 'the default')} for the {wrong[0]} of "
                f"its {role}, and not {given[role][wrong[0]]}. Leave model/{role} out."
            )
    return backbone
