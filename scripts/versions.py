"""Run the tests on other Pythons, or on the lowest versions that pyproject.toml allows.

usage: python scripts/versions.py python3.12 python3.13 lowest [-- PYTEST ARGUMENTS]

Each name is a Python's command or path, which gets constraints.txt; or `lowest`, for this Python.
It needs uv (`pip install uv`), and several GB for each environment in `.versions`.
"""

import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

from environment import PYTHON, ROOT

FOLDER = ROOT / ".versions"


def lowest_pins() -> str:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = (project["optional-dependencies"][name] for name in ("export", "live", "sleep"))
    wanted = [*project["dependencies"], *(requirement for extra in extras for requirement in extra)]
    bounds = (re.match(r"([\w-]+)>=([\d.]+)", requirement) for requirement in wanted)
    return "".join(f"{bound[1]}=={bound[2]}\n" for bound in bounds if bound)


def passes(name: str, arguments: list[str]) -> bool:
    folder, is_lowest = FOLDER / Path(name).name, name == "lowest"
    python, pins = folder / PYTHON.parent.name / PYTHON.name, folder / "pins.txt"
    if not python.exists():
        base = sys.executable if is_lowest else name
        subprocess.run(["uv", "venv", "--seed", "--python", base, folder], check=True)
    pins.write_text(lowest_pins() if is_lowest else (ROOT / "constraints.txt").read_text("utf-8"))
    install = ["uv", "pip", "install", "--python", str(python), "-c", str(pins), "-e", ".[dev]"]
    subprocess.run(install, cwd=ROOT, check=True)
    tests = [str(python), "-m", "pytest", "-n", "auto", "--dist", "loadgroup", *arguments]
    return subprocess.run(tests, cwd=ROOT).returncode == 0


if __name__ == "__main__":
    words = [*sys.argv[1:], "--"]
    names, arguments = words[: words.index("--")], words[words.index("--") + 1 : -1]
    if not names or names[0].startswith("-") or not shutil.which("uv"):
        sys.exit(__doc__)
    try:
        outcomes = {name: passes(name, arguments) for name in names}
    except subprocess.CalledProcessError:
        sys.exit("Error: an installation failed. Mend the cause shown above and run again.")
    for name, passed in outcomes.items():
        print(f"{name}: {'passed' if passed else 'FAILED'}")
    sys.exit(not all(outcomes.values()))
