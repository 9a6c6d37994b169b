"""The cache folder, which is the only place outside its outputs where earnet keeps files."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

OWNER_ONLY = 0o700


def usual_cache() -> Path:
    """Give `$EARNET_CACHE`, or else `earnet` in the user's cache folder."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "earnet"
    return Path(os.environ.get("EARNET_CACHE") or default).expanduser()


def close_to_others(path: Path) -> None:
    """Take away all access but the owner's. Another user's file stays as it is."""
    with suppress(OSError):
        path.chmod(path.stat().st_mode & OWNER_ONLY)


@contextmanager
def fonts_in_cache() -> Iterator[None]:
    """Within it, Matplotlib keeps its list of fonts in the cache, and not in the home folder."""
    fonts = usual_cache() / "matplotlib"
    is_new = not fonts.parent.exists()
    is_ours = "MPLCONFIGDIR" not in os.environ
    os.environ.setdefault("MPLCONFIGDIR", str(fonts))
    try:
        yield
    finally:
        if is_ours:
            os.environ.pop("MPLCONFIGDIR", None)
            for path in [*[fonts.parent] * is_new, fonts, *fonts.glob("*")]:
                close_to_others(path)
