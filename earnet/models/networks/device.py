"""The device that the run's `trainer` settings ask for."""

from collections.abc import Mapping
from typing import Any

import torch

from earnet.accelerated.devices import accelerator
from earnet.models.networks.trainer_options import FOR_GRADIENTS, n_devices


def device_of(options: Mapping[str, Any]) -> torch.device:
    """Give the device to fit on. A Trainer checks any unusual options, which may name a GPU."""
    options = {key: value for key, value in options.items() if not FOR_GRADIENTS.fullmatch(key)}
    if n_devices(options) > 1:  # all but gradient training runs on the first
        options |= {"devices": 1, "strategy": "auto"}
    if options.keys() <= {"accelerator", "devices"} and options.get("devices", 1) == 1:
        return torch.device(accelerator(options))
    from earnet.models.networks.trainer import root_device  # late, as Lightning loads slowly

    return root_device(options)
