"""The checkpoint format: tensors and plain values in one PyTorch archive."""

import io
import pickle
import warnings
import zipfile
from pathlib import Path
from typing import Any

import torch

from earnet.decoders.contract import KINDS, Contract
from earnet.errors import EarnetError
from earnet.files import atomic
from earnet.models.networks.classifier import Factory, UntrustedNetworkError, trusting

FORMAT, VERSION = "earnet", 1


def stamp(kind: str) -> dict[str, Any]:
    return {"format": FORMAT, "format_version": VERSION, "decoder": kind}


def write_checkpoint(path: Path, checkpoint: dict[str, Any]) -> None:
    archive = io.BytesIO()  # torch.save would hide a full disk behind an error of its own
    torch.save(checkpoint, archive)
    with atomic(path) as file:
        file.write(archive.getbuffer())


def read_checkpoint(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise EarnetError(f"There is no checkpoint at {path}. Look in a run's checkpoints folder.")
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.testzip():  # torch.load does not verify checksums
                raise zipfile.BadZipFile
        with warnings.catch_warnings(action="ignore"):
            checkpoint = torch.load(path, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError:
        raise EarnetError(
            f"{path} holds pickled objects, which earnet never loads; nothing in it was run. "
            "Use a checkpoint written by earnet.train."
        ) from None
    except Exception as error:  # damaged archives fail with every type of exception
        raise EarnetError(
            f"{path} is truncated, damaged or not a checkpoint. Copy it again, or train again."
        ) from error
    if not isinstance(checkpoint, dict) or checkpoint.get("format") != FORMAT:
        raise EarnetError(f"{path} is not an earnet checkpoint. Use one written by earnet.train.")
    version = checkpoint.get("format_version")
    if not isinstance(version, int) or version > VERSION:
        raise EarnetError(
            f"{path} has format version {version}, newer than the {VERSION} that this earnet "
            "reads. Upgrade earnet."
        )
    return checkpoint


def restore(path: Path, network: Factory | str | None) -> Contract:
    checkpoint = read_checkpoint(path)
    kind = str(checkpoint.get("decoder"))
    if kind not in KINDS:
        raise EarnetError(f"{path} holds a decoder of the unknown kind '{kind}'. Upgrade earnet.")
    with trusting(network):
        try:
            decoder = KINDS[kind](**checkpoint["hyper_parameters"])
            decoder.load_state_dict(checkpoint["state_dict"])
        except UntrustedNetworkError:
            raise
        except (KeyError, TypeError, ValueError, RuntimeError, AttributeError) as error:
            cure = "Check network" if network else "Upgrade earnet"
            raise EarnetError(
                f"{path} does not hold a whole '{kind}' decoder. {cure}, or train again."
            ) from error
    return decoder.eval()
