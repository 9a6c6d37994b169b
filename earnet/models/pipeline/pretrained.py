"""Other people's weights as the start of a pipeline's body."""

import pickle
from collections.abc import Mapping
from pathlib import Path

import torch
from torch import Tensor, nn

from earnet.support.errors import EarnetError, warn

SUFFIXES = (".pt", ".pth", ".bin", ".safetensors")


def read_weights(path: Path) -> dict[str, Tensor]:
    """Read a state dict. Nothing in the file is executed."""
    try:
        if path.suffix == ".safetensors":
            from safetensors.torch import load_file  # late, since it comes with braindecode

            return load_file(path)
        stored = torch.load(path, map_location="cpu", weights_only=True)
    except (pickle.UnpicklingError, RuntimeError, EOFError, ImportError) as error:
        raise EarnetError(
            f"{path} cannot be read as weights: {str(error).partition('.')[0]}. Save them with "
            "torch.save(model.state_dict(), PATH)."
        ) from None
    if not isinstance(stored, Mapping) or not all(map(torch.is_tensor, stored.values())):
        raise EarnetError(f"{path} holds more than tensors. Save model.state_dict() alone.")
    return dict(stored)


def load_into(body: nn.Module, weights: Mapping[str, Tensor], freeze: bool) -> None:
    """Load every tensor whose name and shape fit, and with `freeze` keep those as they are.

    The others depend on the channels or the window's length, and are trained from the start.
    """
    wanted = body.state_dict()
    fitting = {k: w for k, w in weights.items() if k in wanted and wanted[k].shape == w.shape}
    parameters = dict(body.named_parameters())
    fresh = [name for name in parameters if name not in fitting]
    if 2 * len(fresh) > len(parameters):
        raise EarnetError(
            f"The weights of model.start fit only {len(parameters) - len(fresh)} of the body's "
            f"{len(parameters)} parameters, and not {fresh[0]}. Give the body and the arguments "
            "that they were trained with."
        )
    body.load_state_dict(fitting, strict=False)
    if fresh:
        warn(f"model.start has no weights that fit {', '.join(fresh)}, so they are learned anew.")
    for name in fitting.keys() & parameters.keys() if freeze else ():
        parameters[name].requires_grad_(False)
