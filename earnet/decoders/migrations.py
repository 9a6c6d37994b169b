"""Bring an earlier release's checkpoint to the form that today's decoders load."""

import re
from typing import Any

import torch
from torch import Tensor

from earnet.decoders.contract import ON_SCALP

Checkpoint = dict[str, Any]
# The first starter's inputs: two moving means of 49 columns, those columns, and a constant.
OLD_COLUMNS, ADDED_SHAPE, ADDED_EVENTS = 49, 11, 26


def upgraded(checkpoint: Checkpoint) -> Checkpoint:
    if not all(isinstance(checkpoint.get(key), dict) for key in ("hyper_parameters", "state_dict")):
        return checkpoint
    if checkpoint.get("decoder") == "attention":
        return _without_rivals(checkpoint)
    if checkpoint.get("decoder") == "filter_bank":
        return _without_network(_without_rivals(checkpoint))
    if checkpoint.get("decoder") == "sleep_starter":
        return _with_new_inputs(checkpoint)
    if checkpoint.get("decoder") == "tracking":  # its reservoir once ignored `lags`
        return checkpoint | {"hyper_parameters": {"state_lag": 1} | checkpoint["hyper_parameters"]}
    if "estimator.correctors.conv.dual" in checkpoint["state_dict"]:
        return _with_shared_estimator(checkpoint)
    return checkpoint


def _with_shared_estimator(checkpoint: Checkpoint) -> Checkpoint:
    """A calibrated decoder's linear estimate and its corrector now lie in a `ResponseEstimator`."""
    moves = {
        "estimator.embedding.": "estimator.response.embedding.",
        "estimator.linear.": "estimator.response.linear.",
        "estimator.correctors.response.": "estimator.response.corrector.",
        "estimator.correctors.conv.": "estimator.conv_corrector.",
    }
    state = {}
    for key, tensor in checkpoint["state_dict"].items():
        old = next((prefix for prefix in moves if key.startswith(prefix)), "")
        state[moves.get(old, "") + key.removeprefix(old)] = tensor
    state["estimator.response.ear_scale"] = state.pop("estimator.scales")[:1, None]
    scales = (f"standards.{n}.{name}" for n in range(3) for name in ("mean", "deviation", "shares"))
    for unused in ("stages", *scales):
        state[f"estimator.response.{unused}"] = torch.empty(0)
    return checkpoint | {"state_dict": state}


def _without_rivals(checkpoint: Checkpoint) -> Checkpoint:
    """A fold's decoder once held networks and scalp methods as rivals. They never decided."""
    settings = checkpoint["hyper_parameters"]
    gone = {name for name in settings.get("rivals", []) if str(name).endswith((ON_SCALP, "fbnet"))}
    if not gone:
        return checkpoint
    rivals = [name for name in settings["rivals"] if name not in gone]
    state = {k: v for k, v in checkpoint["state_dict"].items() if gone.isdisjoint(k.split("."))}
    return checkpoint | {"hyper_parameters": settings | {"rivals": rivals}, "state_dict": state}


def _without_network(checkpoint: Checkpoint) -> Checkpoint:
    """A filter bank decoder could once be a network, which is now a pipeline."""
    settings = dict(checkpoint["hyper_parameters"])
    network = settings.pop("network", None)
    if settings.get("method") != "fbnet" or not isinstance(network, dict):
        return checkpoint | {"hyper_parameters": settings}
    name = str(network["network"])
    old = checkpoint["state_dict"]
    body = {
        "name": "fbnet_reservoir" if name == "reservoir" else name,
        **(network["arguments"] or {}),
    }
    parts = {"front": {"name": "none"}, "body": body, "readout": {"name": "linear"}}
    settings = {key: settings[key] for key in ("spec", "seed")} | {
        "bands": settings["bank"]["bands"]
    }
    settings |= {"parts": parts, "sfreq": None, "members": network["members"], "keeps_head": True}
    state = {"units": torch.tensor([0.0, 1.0])}
    for key, tensor in old.items():
        if match := re.fullmatch(r"classifiers\.fbnet\.networks\.(\d+)\.(.+)", key):
            state[f"members.{match[1]}.body.{match[2]}"] = tensor
            state[f"members.{match[1]}.amplitude"] = old["classifiers.fbnet.amplitude"]
    return checkpoint | {"decoder": "pipeline", "hyper_parameters": settings, "state_dict": state}


def _with_new_inputs(checkpoint: Checkpoint) -> Checkpoint:
    """The first starter is today's, with no weight on the later inputs and no calibration."""
    state = dict(checkpoint["state_dict"])
    for stager in ("offline", "live"):
        weight = state.get(f"{stager}.weight")
        if isinstance(weight, Tensor) and weight.shape[:1] == (3 * OLD_COLUMNS + 1,):
            shape, events = (
                weight.new_zeros(n, weight.shape[1]) for n in (ADDED_SHAPE, ADDED_EVENTS)
            )
            fast, slow, now = weight.split([OLD_COLUMNS, OLD_COLUMNS, OLD_COLUMNS + 1])
            state[f"{stager}.weight"] = torch.cat([shape, fast, shape, slow, shape, now, events])
            state[f"{stager}.temperature.factor"] = weight.new_ones(())
    return checkpoint | {"state_dict": state}
