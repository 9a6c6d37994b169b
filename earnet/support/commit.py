"""The git commit of this code. The build runs this file too, so it imports nothing of earnet."""

import subprocess
from pathlib import Path

BUILT_FROM = Path(__file__).with_name("commit.txt")  # only in a built package
CHANGED = "+changes"


def commit() -> str | None:
    """Give its hash, with `+changes` if tracked files differ from it; None if it is unknown."""
    if BUILT_FROM.is_file():
        return BUILT_FROM.read_text("ascii")
    checkout = Path(__file__).parents[2]
    if not (checkout / ".git").exists():  # git would find the repository of some other project
        return None
    words = ["git", "describe", "--always", "--abbrev=40", "--exclude=*", f"--dirty={CHANGED}"]
    try:
        return subprocess.check_output(
            words, cwd=checkout, stderr=subprocess.PIPE, text=True
        ).strip()
    except (OSError, subprocess.CalledProcessError):
        return None
