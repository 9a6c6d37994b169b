"""Count the GPUs without loading PyTorch."""

import os
import shutil
import subprocess


def listed_gpus() -> int:
    """Count those that NVIDIA's driver lists and the user has not hidden."""
    program = shutil.which("nvidia-smi")
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    if not program or visible in ("", "-1"):
        return 0
    try:
        listing = subprocess.run([program, "-L"], capture_output=True, timeout=10).stdout
    except (OSError, subprocess.TimeoutExpired):
        return 0
    count = sum(line.startswith(b"GPU ") for line in listing.splitlines())
    return count if visible is None else min(count, len(visible.split(",")))
