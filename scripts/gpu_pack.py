"""Carry what `gpu_check.py` needs to a machine with no network: wheels, and real recordings.

That machine is taken to have PyTorch, torchaudio, Lightning, SciPy, scikit-learn, pandas, Numba,
Matplotlib, pytest and ONNX Runtime.
"""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from importlib import metadata
from pathlib import Path

from environment import ROOT

WHEELS = {
    "a run": "mne decorator lazy-loader pooch platformdirs hydra-core omegaconf pyxdf requests "
    "urllib3 certifi idna charset-normalizer",
    "the tests of EEGNet": "braindecode mne-bids skorch tabulate torchinfo wfdb h5py einops "
    "docstring-inheritance linear-attention-transformer axial-positional-embedding linformer "
    "local-attention product-key-memory colt5-attention hyper-connections torch-einops-utils "
    "pydantic pydantic-core annotated-types typing-inspection",
    "the peers": "himalaya resdag pytorch-symbolic pyriemann array-api-compat array-api-extra "
    "EntropyHub EMD-signal",
}
BUILT = "antlr4-python3-runtime"  # which Hydra needs, and PyPI has no wheel of
PLATFORMS = ("manylinux_2_28_x86_64", "manylinux_2_17_x86_64", "manylinux2014_x86_64")
CARDS = ("muse-ssvep", "mamem-ssvep")


def recordings() -> Path:
    """Give the folder in which the tests look for real recordings."""
    return Path(os.environ.get("EARNET_TEST_DATA", ROOT.parent / "shared/data"))


def pack(folder: Path, data: Path, python: str) -> None:
    """Fill `folder` with wheels for that Python on x86 Linux, and the `CARDS` found in `data`."""
    if folder.exists() and any(folder.iterdir()):
        sys.exit(f"Error: {folder} is not empty. Give --pack a new folder.")
    names = [_pinned(name) for group in WHEELS.values() for name in group.split()]
    target = ["--python-version", python, *(f"--platform={name}" for name in PLATFORMS)]
    for words in (
        ["download", "--only-binary=:all:", *target, "--dest", str(folder / "wheels"), *names],
        ["wheel", "--wheel-dir", str(folder / "wheels"), _pinned(BUILT)],
    ):
        if subprocess.run([sys.executable, "-m", "pip", *words, "--no-deps", "-q"]).returncode:
            sys.exit("Error: pip could not gather the wheels. Mend the cause shown above.")
    for name in (name for name in CARDS if (data / name).is_dir()):
        shutil.make_archive(str(folder / name), "xztar", data, name)
    megabytes = sum(path.stat().st_size for path in folder.rglob("*")) / 1e6
    print(f"Packed {megabytes:.0f} MB, with {len([*folder.glob('*.xz')])} set(s) of recordings.")
    print(f"On the GPU machine, run: python scripts/gpu_check.py --here --unpack {folder}")


def unpack(folder: Path, scratch: Path) -> tuple[Path, Path]:
    """Install the wheels that this Python lacks into `scratch`, and put the recordings there.

    Returns:
        The folder to add to `PYTHONPATH`, and that of the recordings.
    """
    if not (wheels := sorted(folder.glob("wheels/*.whl"))):
        sys.exit(f"Error: {folder} holds no wheels. Make it with --pack.")
    present = {_canonical(package.name) for package in metadata.distributions()}
    for wheel in wheels:
        if _canonical(wheel.name.partition("-")[0]) not in present:
            with zipfile.ZipFile(wheel) as archive:
                archive.extractall(scratch / "site")
    for packed in folder.glob("*.tar.xz"):
        shutil.unpack_archive(packed, scratch / "data", filter="data")
    return scratch / "site", scratch / "data"


def _pinned(name: str) -> str:
    """The versions in this environment are known to work together."""
    try:
        return f"{name}=={metadata.version(name)}"
    except metadata.PackageNotFoundError:
        return name


def _canonical(name: str) -> str:
    return re.sub(r"[-_.]+", "_", name).lower()
