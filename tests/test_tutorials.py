"""Follow each tutorial as written, and compare what it prints with what the page shows."""

import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
from helpers import quick_command

PAGES = sorted((Path(__file__).resolve().parents[1] / "docs/tutorials").glob("*.md"))
# EARNET_TUTORIAL_PYTHON names another environment's Python, such as one with a wheel installed.
PYTHON = os.environ.get("EARNET_TUTORIAL_PYTHON")
NUMBER = r"\d[\d,]*\.?\d*"


def printed(words, folder):
    """`words` begin with `earnet`, or with the file of a Python script."""
    if PYTHON:
        first = [Path(PYTHON).with_name("earnet")] if words[0] == "earnet" else [PYTHON, words[0]]
        done = subprocess.run(
            [*first, *words[1:]], cwd=folder, capture_output=True, encoding="utf-8"
        )
    else:
        done = quick_command(*words, cwd=folder)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def assert_shown(line, output):
    """Its words must match, and its numbers come near, since rounding differs between machines."""
    parts = (re.escape(own) for own in re.split(NUMBER, " ".join(line.split())))
    wanted = [float(own.replace(",", "")) for own in re.findall(NUMBER, line)]
    matches = re.finditer(f"({NUMBER})".join(parts), " ".join(output.split()))
    found = [[float(own.replace(",", "")) for own in match.groups()] for match in matches]
    assert any(own == pytest.approx(wanted, rel=0.1) for own in found), f"{line}\n\n{output}"


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_tutorial_runs_as_written(page, tmp_path, request):
    text, output, n_shown = page.read_text("utf-8"), "", 0
    if "earnet fetch sleep_deep" in text:  # the real data holds the weights
        request.getfixturevalue("real_data")
    elif "earnet fetch" in text:  # which then finds its files whole, and downloads nothing
        shutil.copytree(
            request.getfixturevalue("real_data") / "muse-ssvep/s1", tmp_path / "muse-ssvep/s1"
        )
    for kind, block in re.findall(r"```(\w+)\n(.*?)```", text, re.S):
        if kind == "sh":
            lines = map(shlex.split, block.splitlines())
            output = "".join(printed(words, tmp_path) for words in lines)
        elif kind == "python" and (file := re.match(r"# (\w+\.py)\n", block)):
            (tmp_path / file[1]).write_text(block)
        elif kind == "python":
            (tmp_path / "block.py").write_text(block)
            output = printed(["block.py"], tmp_path)
        for line in set(block.splitlines()) - {"..."} if kind == "text" else ():
            assert_shown(line, output)
            n_shown += 1
    assert n_shown > 1
