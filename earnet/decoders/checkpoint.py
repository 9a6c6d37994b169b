"""The checkpoint format: tensors and plain values in one PyTorch archive."""

import io
import pickle
import stat
import warnings
import zipfile
from collections import Counter, OrderedDict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch

from earnet.decoders.contract import Contract
from earnet.decoders.migrations import upgraded
from earnet.decoders.registry import ENTRY_POINTS, find
from earnet.models.networks.trust import Factory, UntrustedNetworkError, trusting
from earnet.models.sleep.published import MissingWeightsError
from earnet.support.errors import EarnetError
from earnet.support.files import atomic
from earnet.support.outputs import Outputs
from earnet.support.outside import is_users_fault

FORMAT, VERSION = "earnet", 1
PLAIN = bool, int, float, complex, str, bytes, bytearray, torch.Size, torch.dtype, torch.device


def write_checkpoint(path: Path, decoder: Contract) -> None:
    state = {k: v.cpu() if torch.is_tensor(v) else v for k, v in decoder.state_dict().items()}
    checkpoint: dict[str, Any] = {
        "format": FORMAT,
        "format_version": VERSION,
        "decoder": decoder.kind,
    }
    checkpoint |= {"hyper_parameters": decoder.settings, "state_dict": state}
    if (wrong := _not_plain([decoder.settings, state])) is not None:
        raise EarnetError(
            f"The decoder's settings or extra state hold a {type(wrong).__name__}, which a "
            "checkpoint cannot. Pass only numbers, text, lists, dicts and tensors."
        )
    archive = io.BytesIO()  # torch.save would hide a full disk behind an error of its own
    torch.save(checkpoint, archive)
    outputs = Outputs(path.parent, "save")
    if not outputs.is_free(path.name) and _is_checkpoint(path):
        outputs.set_aside([path.name])  # so that a script can load, update and save one file
    outputs.require_free([path.name])
    with outputs.staged() as staging, atomic(staging / path.name) as file:
        file.write(archive.getbuffer())


def _is_checkpoint(path: Path) -> bool:
    """Say whether it is one that is not write-protected, and no link to one."""
    try:
        read_checkpoint(path)
    except EarnetError:
        return False
    return not path.is_symlink() and bool(path.stat().st_mode & stat.S_IWUSR)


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
            "Use a checkpoint written by earnet train."
        ) from None
    except Exception as error:  # damaged archives fail with every type of exception
        raise EarnetError(
            f"{path} is truncated, damaged or not a checkpoint. Copy it again, or train again."
        ) from error
    if not isinstance(checkpoint, dict) or checkpoint.get("format") != FORMAT:
        raise EarnetError(f"{path} is not an earnet checkpoint. Use one written by earnet train.")
    version = checkpoint.get("format_version")
    if not isinstance(version, int) or version > VERSION:
        raise EarnetError(
            f"{path} has format version {version}, newer than the {VERSION} that this earnet "
            "reads. Upgrade earnet."
        )
    return checkpoint


def restore(
    path: Path, network: Factory | str | None, plugin: str | Sequence[str] | None
) -> Contract:
    checkpoint = upgraded(read_checkpoint(path))
    kind = str(checkpoint.get("decoder"))
    if (build := find(kind, plugin)) is None:
        raise EarnetError(
            f"{path} holds a decoder of the unknown kind '{kind}'. Give the module that defines it "
            f"as plugin=my_module, or install a package with an '{ENTRY_POINTS}' entry point for "
            "it. If it is one of earnet's own, a later release wrote it."
        )
    is_ours = build.__module__.startswith("earnet.")
    with trusting(network):
        try:
            decoder = build(**checkpoint["hyper_parameters"])
            decoder.load_state_dict(checkpoint["state_dict"])
        except (KeyError, TypeError, ValueError, RuntimeError, AttributeError) as error:
            has_its_cure = isinstance(error, UntrustedNetworkError | MissingWeightsError)
            if has_its_cure or is_users_fault(error, not is_ours):
                raise
            cure = "Check network" if network else "Upgrade earnet"
            if not is_ours:
                cure = f"{' '.join(str(error).split()).rstrip('.')}. Use the code that trained it"
            raise EarnetError(
                f"{path} does not hold a whole '{kind}' decoder. {cure}, or train again."
            ) from error
    return decoder.eval()


def _not_plain(value: Any) -> Any:
    """The first part of a value that `weights_only` would refuse to load, or None."""
    if type(value) in (dict, OrderedDict, Counter, list, tuple, set):
        parts = value.items() if isinstance(value, dict) else value
        return next((wrong for wrong in map(_not_plain, parts) if wrong is not None), None)
    is_plain = type(value) in PLAIN
    return None if is_plain or isinstance(value, torch.Tensor) else value
