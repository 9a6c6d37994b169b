"""Read the weights that RobustSleepNet's makers publish. They do not come with earnet."""

import hashlib
import io
import re
import tarfile
from typing import IO, cast

import torch
from torch import Tensor

from earnet.support.errors import EarnetError
from earnet.support.stagers import DEEP, FETCH, WEIGHTS, WEIGHTS_SHA256, models_folder

# What the makers' names of the weights have, and those of `RobustSleepNet` do not.
NESTING = re.compile(r"^encoder_eeg\.encoder\.|^reducer_eeg\.|_encoder\.encoder|(?<=\.)attention_")


class MissingWeightsError(EarnetError):
    """The makers' file is absent, or not whole."""


def published_weights() -> dict[str, Tensor]:
    """Give the state dict of a `RobustSleepNet`, from the makers' file in the models' folder."""
    path = models_folder() / WEIGHTS
    if not path.is_file():
        raise MissingWeightsError(
            f"{DEEP} needs RobustSleepNet's weights, and {path} does not exist. Run `{FETCH}`, or "
            f"set EARNET_MODELS to a folder that holds {WEIGHTS.as_posix()}."
        )
    content = path.read_bytes()
    if hashlib.sha256(content).hexdigest() != WEIGHTS_SHA256:
        raise MissingWeightsError(
            f"{path} is damaged, or is another file. Delete it, and run `{FETCH}`."
        )
    with tarfile.open(fileobj=io.BytesIO(content)) as archive:
        member = cast(IO[bytes], archive.extractfile("state.torch"))
        weights = torch.load(member, map_location="cpu", weights_only=True)
    return {NESTING.sub("", name): tensor for name, tensor in weights.items()}
