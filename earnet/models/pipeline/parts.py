"""From the settings of a front, a body and a readout to a `Pipeline`."""

import inspect
from collections.abc import Mapping
from functools import partial
from typing import Any

import mne
from torch import nn

from earnet.models.networks.filter_bank import FilterBankNet, FilterBankReservoir
from earnet.models.networks.trust import Factory, trusted
from earnet.models.pipeline.bodies import PlainBody
from earnet.models.pipeline.fronts import BandFront, ScalpFront
from earnet.models.pipeline.pipeline import Pipeline
from earnet.models.pipeline.readouts import KernelReadout, LinearReadout, RidgeReadout
from earnet.models.pipeline.reservoir_bodies import DeepReservoirBody, NvarBody, ReservoirBody
from earnet.support.errors import EarnetError, call, one_of
from earnet.support.outside import blaming

Settings = dict[str, Any]  # of a part: its `name` here, or for a body any module's path
FRONTS: dict[str, Factory] = {
    "none": lambda: nn.Identity(),
    "bands": BandFront,
    "learned_bands": partial(BandFront, learned=True),
    "scalp_estimate": ScalpFront,
}
BODIES: dict[str, Factory] = {
    "none": PlainBody,
    "reservoir": ReservoirBody,
    "deep_reservoir": DeepReservoirBody,
    "nvar": NvarBody,
    "fbnet": FilterBankNet,
    "fbnet_reservoir": FilterBankReservoir,
}
READOUTS: dict[str, Factory] = {
    "ridge": RidgeReadout,
    "kernel": KernelReadout,
    "linear": LinearReadout,
}
HEADS = ("final_layer", "head")  # braindecode's name for a network's last layer, and a common one
FEATURES = 32  # asked of a network that has no such layer to remove
BODY_CURE = "Check its arguments, under model.body or model.arguments"
SITES = ("colin27_1005", "standard_1005")  # one montage, by its name since MNE 1.13 and before


def assemble(
    parts: Mapping[str, Settings], facts: Mapping[str, Any], keeps_head: bool | None
) -> Pipeline:
    """Each part is given those of the `facts` that it takes, such as `sfreq` and `n_outputs`.

    Args:
        keeps_head: whether the body is its own linear readout; None: if it takes `n_outputs`.
    """
    front = _made("front", FRONTS, parts["front"], facts)
    name = parts["body"]["name"]
    facts = dict(facts)
    factory = factory_of(name)
    takes = inspect.signature(factory).parameters
    keeps_head = "n_outputs" in takes if keeps_head is None else keeps_head
    has_own_bank = "bands" in takes and name in BODIES
    bands = None
    if isinstance(front, BandFront):
        facts["n_bands"] = len(front.bank.edges)
        bands = front
        if has_own_bank:
            facts["bands"] = front.bank.start
            front = nn.Identity()
        elif name not in BODIES:
            facts["ch_names"] = [
                f"{c} {b}" for b in range(facts["n_bands"]) for c in facts["ch_names"]
            ]
    elif isinstance(front, ScalpFront):
        facts["ch_names"] = [*facts["ch_names"], *facts["scalp_names"]][-front.n_outputs :]
    facts["n_chans"] = len(facts["ch_names"])
    if "chs_info" in takes:
        facts["chs_info"] = _chs_info(facts["ch_names"], facts["sfreq"])
    with blaming(name, BODY_CURE):
        body = _made("body", {name: factory}, parts["body"], facts)
        if "n_outputs" in takes and not keeps_head:
            head = next(
                (layer for layer in HEADS if isinstance(getattr(body, layer, 0), nn.Module)), ""
            )
            if head:
                setattr(body, head, nn.Identity())
            else:
                body = _made(
                    "body", {name: factory}, parts["body"], facts | {"n_outputs": FEATURES}
                )
    if not isinstance(body, nn.Module):
        raise EarnetError(f"{name} gave a {type(body).__name__}. A body must be an nn.Module.")
    if has_own_bank and bands:
        body.bank.requires_grad_(bands.bank.edges.requires_grad)
    readout = _made("readout", READOUTS, parts["readout"], facts)
    return Pipeline(front, body, nn.Identity() if keeps_head else readout)


def factory_of(body: str) -> Factory:
    return BODIES.get(body) or trusted(body)


def _made(
    role: str, choices: Mapping[str, Factory], settings: Settings, facts: Mapping[str, Any]
) -> Any:
    factory = choices[one_of(f"model/{role}", settings["name"], choices)]
    takes = inspect.signature(factory).parameters
    given = {key: setting for key, setting in settings.items() if key != "name"}
    offered = {key: fact for key, fact in facts.items() if key in takes and given.get(key) is None}
    return call(factory, **(given | offered))


def _chs_info(names: list[str], sfreq: float) -> list[dict[str, Any]]:
    """As MNE describes channels, with a position for each that has a standard name."""
    info = mne.create_info(names, sfreq, "eeg")
    sites = next(name for name in SITES if name in mne.channels.get_builtin_montages())
    info.set_montage(sites, match_case=False, on_missing="ignore", verbose="error")
    return list(info["chs"])
