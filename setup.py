"""Write the git commit into a built package, for metrics.json. All else is in pyproject.toml."""

import runpy
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py


class BuildWithCommit(build_py):
    def run(self) -> None:
        super().run()
        commit = runpy.run_path(str(Path("earnet/support/commit.py").resolve()))["commit"]()
        if commit and not self.editable_mode:
            Path(self.build_lib, "earnet/support/commit.txt").write_text(commit, "ascii")


setup(cmdclass={"build_py": BuildWithCommit})
