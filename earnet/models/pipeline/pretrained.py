"""Other people's weights as the start of a pipeline's body."""

import importlib
from collections.abc import Mapping
from pathlib import Path

import torch
from torch import Tensor, nn

from earnet.models.pipeline.parts import HEADS
from earnet.support.errors import EarnetError, warn

SUFFIXES = (".pt", ".pth", ".bin", ".safetensors")


def read_weights(path: Path) -> dict[str, Tensor]:
    """Read a state dict. Nothing in the file is executed."""
    try:
        if path.suffix == ".safetensors":
            stored = importlib.import_module("safetensors.torch").load_file(path)
        else:
            stored = torch.load(path, map_location="cpu", weights_only=True)
    except ImportError:
        raise EarnetError(f"{path} needs another package: pip install safetensors") from None
    except Exception:  # damaged files fail with every type of exception
        stored = {}
    entries = stored.items() if isinstance(stored, Mapping) else ()
    # DDP and DataParallel save their module under this name.
    weights = {str(k).removeprefix("module."): w for k, w in entries if torch.is_tensor(w)}
    if not weights:
        raise EarnetError(
            f"{path} holds no weights that earnet can read. Save them with "
            "torch.save(model.state_dict(), PATH)."
        )
    return weights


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
    if unused := [name for name in weights if name not in wanted and not name.startswith(HEADS)]:
        warn(f"The body has no place for {len(unused)} weight(s) of model.start, as {unused[0]}.")
    for name in fitting.keys() & parameters.keys() if freeze else ():
        parameters[name].requires_grad_(False)
