"""Bring an earlier release's checkpoint to the form that today's decoders load."""

from typing import Any

import earnet.compat.calibrated  # noqa: F401  (registers the retired kind)
from earnet.decoders.contract import ON_SCALP


def upgraded(checkpoint: dict[str, Any]) -> dict[str, Any]:
    """A fold's decoder once held rivals on the scalp channels, which never decided for it."""
    settings = checkpoint.get("hyper_parameters")
    if checkpoint.get("decoder") not in ("attention", "filter_bank") or not isinstance(
        settings, dict
    ):
        return checkpoint
    gone = {name for name in settings.get("rivals", []) if str(name).endswith(ON_SCALP)}
    if not gone:
        return checkpoint
    rivals = [name for name in settings["rivals"] if name not in gone]
    state = {k: v for k, v in checkpoint["state_dict"].items() if gone.isdisjoint(k.split("."))}
    return checkpoint | {"hyper_parameters": settings | {"rivals": rivals}, "state_dict": state}
