"""A run's folder holds one finished run. The next is written out of sight, and takes its place."""

import os
import shutil
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from earnet.support.files import writing
from earnet.support.outputs import EARLIER, HIDDEN, HYDRA_CONFIG, LAUNCHED, Outputs, names_in

FOLDS, WANDB = "folds", "wandb"  # these outlast a run: the one to resume from, the other to sync
OF_THE_REPORT = ("figures/", "tables/")  # whose files get their names only as they are made
_holders: set[tuple[int, int, Path]] = set()


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The system frees the lock however a process ends. A thread may take it twice."""
    if (holder := (os.getpid(), threading.get_ident(), folder.resolve())) in _holders:
        yield
        return
    (outputs := Outputs(folder, "train")).require_free([])
    with outputs.lock("running", wait=False):
        _holders.add(holder)
        try:
            yield
        finally:
            _holders.discard(holder)


class NextRun:
    """Holds a run's files until it has finished, so that one that fails changes nothing.

    The caller keeps `folder` locked.

    Args:
        folder: the run's folder, which may hold an earlier run and the user's files.
        names: the files that the run will write, as far as they are known. It is refused at once
            if any of them is not earnet's.
        from_hydra: whether Hydra has stored this run's config.
        inputs: files that the run reads. It is refused if one would be set aside.

    Attributes:
        staging: where to write the files.
    """

    def __init__(
        self, folder: Path, names: Iterable[str], from_hydra: bool, inputs: Sequence[Path] = ()
    ) -> None:
        self.outputs = Outputs(folder, "train", inputs)
        self.staging = folder / HIDDEN / "unfinished"
        shutil.rmtree(self.staging, ignore_errors=True)  # a killed run's
        with writing(folder):
            self.staging.mkdir(parents=True)
            if from_hydra and (folder / LAUNCHED).is_dir():
                shutil.copytree(folder / LAUNCHED, self.staging / HYDRA_CONFIG)
        earlier = self.outputs.record()
        subfolders = [FOLDS, WANDB, *OF_THE_REPORT, *([EARLIER] if earlier else [])]
        self.outputs.require_free(
            [
                *names,
                *names_in(self.staging),
                *(name for name in earlier if name.startswith(OF_THE_REPORT)),
                *(name for name in earlier if (folder / name).resolve() in self.outputs.inputs),
                *(f"{name}/*" for name in subfolders),
            ]
        )

    def take_place(self) -> dict[Path, Path]:
        """Set the earlier run aside, and publish this one. Give each staged file's new path."""
        self.outputs.set_aside(self.outputs.unchanged())
        places = self.outputs.publish(self.staging)
        for used in (self.staging, self.outputs.folder / LAUNCHED):
            shutil.rmtree(used, ignore_errors=True)
        return {self.staging / name: self.outputs.folder / place for name, place in places.items()}
