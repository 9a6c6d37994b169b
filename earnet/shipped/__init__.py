"""Checkpoints that come with earnet, by name. scripts/sleep_starter.py rebuilds them.

May import: nothing else of earnet.
"""

from pathlib import Path

STARTER = "sleep_starter"
NAMES = (STARTER, f"{STARTER}_causal", "sleep_blend")


def located(name: object) -> Path:
    """A file of the user's wins over a shipped checkpoint of the same name."""
    path = Path(str(name)).expanduser()
    return (
        Path(__file__).with_name(f"{name}.ckpt")
        if str(name) in NAMES and not path.is_file()
        else path
    )
