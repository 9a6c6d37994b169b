"""The one rule for every output: replace or delete only what earnet wrote, and nobody changed."""

import errno
import hashlib
import json
import os
import shutil
import stat
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout

from earnet.support.errors import EarnetError, warn
from earnet.support.files import cannot_write, write_text, writing

HIDDEN = ".earnet"  # in a folder of outputs: the records, the locks, and unfinished files
EARLIER = "earlier"
# Where Hydra stores a job's config, as conf/config.yaml tells it, and where a finished run has it.
LAUNCHED, HYDRA_CONFIG = f"{HIDDEN}/launched", ".hydra"
BEGINS = "begins:"  # with a file's first text, in place of a checksum while it is being written
OF_DATA = ("simulate", "fetch")  # the writers of recordings
# Each user has a record of their own, so that several can share a folder. Windows has no number.
USER = os.getuid() if hasattr(os, "getuid") else 0
Record = dict[str, list[str]]  # by a file's name in the folder, the checksums that are earnet's

NO_LOCKS = errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP  # as on some clusters' file systems


class Outputs:
    """The files that one command writes to one folder. A record there holds their checksums.

    Args:
        folder: names are relative to it.
        writer: the command. It never replaces the outputs of another.
        inputs: the files that it reads. It never replaces these, whoever wrote them.
    """

    def __init__(self, folder: Path, writer: str, inputs: Iterable[Path] = ()) -> None:
        self.folder = folder
        self.hidden = folder / HIDDEN
        self.writer = writer
        self.inputs = {path.resolve() for path in inputs}
        self.record_path = self.hidden / f"{writer}-{USER}.json"

    def require_free(self, names: Iterable[str]) -> None:
        """Refuse, before any work, if one of these files could not be written without a loss."""
        record = self.record()
        for name in (*names, f"{HIDDEN}/*"):
            path = self.folder / name
            nearest = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
            if not nearest.is_dir():
                raise EarnetError(f"{nearest} is not a folder. Move it, or choose another output.")
            if not os.access(nearest, os.W_OK | os.X_OK):
                raise cannot_write(nearest, PermissionError(errno.EACCES, "Permission denied"))
            if reason := self._why_kept(name, record):
                raise EarnetError(f"{path} {reason}. Move it, or choose another output.")

    def is_free(self, name: str) -> bool:
        """Say whether this file is absent, or may be replaced."""
        return not self._why_kept(name, self.record())

    def unchanged(self) -> list[str]:
        """List the files that this writer wrote here, and that are still as it left them."""
        record = self.record()
        present = (name for name in record if os.path.lexists(self.folder / name))
        return [name for name in present if not self._why_kept(name, record)]

    @contextmanager
    def staged(self) -> Iterator[Path]:
        """Give an empty folder to write to. If the block succeeds, its files are published."""
        with writing(self.folder):
            self._make_hidden()
            staging = Path(tempfile.mkdtemp(dir=self.hidden))
        try:
            yield staging
            self.publish(staging)
        finally:
            shutil.rmtree(staging, ignore_errors=True)

    def publish(self, staging: Path) -> dict[str, str]:
        """Move the files of `staging` into the folder, and give each one's name there.

        The work is done by now. So a file whose place is taken gets a numbered name.
        """
        with self._locked():
            record = self.record()
            places = {name: self._free_name(name, record) for name in names_in(staging)}
            checksums = {place: [_checksum(staging / name)] for name, place in places.items()}
            # Until the moves are over, the old content and the new are both earnet's.
            self._store(record | {k: [*record.get(k, []), *new] for k, new in checksums.items()})
            for name, place in places.items():
                _move(staging / name, self.folder / place)
            self._store(record | checksums)
        for name, place in places.items():
            if name != place:
                warn(f"{self.folder / name} is not earnet's, and was kept. See {place} instead.")
        return places

    def begin(self, first_texts: Mapping[str, str]) -> None:
        """Claim free names, for files that are written in place. Call `end` when they are done.

        If that never happens, each is known by its first text. So such files must only ever be set
        aside, and not replaced.
        """
        with self._locked():
            self._store(self.record() | {k: [BEGINS + text] for k, text in first_texts.items()})

    def end(self, names: Iterable[str]) -> None:
        """Record the checksums of the files that `begin` claimed."""
        with self._locked():
            record = self.record()
            for name in names:
                path = self.folder / name
                record[name] = [_checksum(path)] if path.is_file() else []
            self._store(record)

    def delete(self, names: Iterable[str]) -> None:
        """Delete those of these files that this writer may replace."""
        record = self.record()
        for name in (name for name in names if not self._why_kept(name, record)):
            with writing(self.folder / name):
                (self.folder / name).unlink(missing_ok=True)

    def set_aside(self, names: Iterable[str]) -> None:
        """Move these files together to a new folder in `earlier`."""
        self.require_free([f"{EARLIER}/*"] if (names := [*names]) else [])
        leaving = self.record_path.with_suffix(".leaving")  # which a killed move may have begun
        with self._locked():
            for name in names:
                _move(self.folder / name, leaving / name)
            if not leaving.exists():
                return
            places = (self.folder / EARLIER / str(number) for number in count(1))
            _move(leaving, place := next(path for path in places if not os.path.lexists(path)))
            self._store({name: sums for name, sums in self.record().items() if name not in names})
        moved = {name: [_checksum(place / name)] for name in names_in(place)}
        Outputs(place, EARLIER)._store(moved)  # so that none is taken for a recording
        warn(f"{len(moved)} file(s) of an earlier run were moved to {place}.")

    def record(self) -> Record:
        """Read what this writer has written here."""
        return _read(self.record_path)

    @contextmanager
    def lock(self, name: str, wait: bool = True) -> Iterator[None]:
        """Hold this folder's lock of that name. Without `wait`, refuse if another holds it."""
        # A soft lock is a file, which would outlive a killed run and keep other nodes out for good.
        path = self.hidden.resolve() / f"{name}.lock"
        lock = FileLock(path, timeout=-1 if wait else 0, fallback_to_soft=False)
        with writing(self.folder):
            self._make_hidden()
            try:
                lock.acquire()
            except Timeout:
                raise EarnetError(
                    f"Another run is writing to {self.folder}. Wait for it, or choose another "
                    "folder."
                ) from None
            except OSError as error:
                if error.errno not in NO_LOCKS:
                    raise
        try:
            yield
        finally:
            lock.release()

    def _make_hidden(self) -> None:
        """Make the hidden folder, for everyone who may write to the outputs' own."""
        if not self.hidden.exists():
            self.hidden.mkdir(parents=True, exist_ok=True)
            with suppress(OSError):  # a disk may have no modes
                shutil.copymode(self.folder, self.hidden)

    def _why_kept(self, name: str, record: Record) -> str:
        """Say why the file of this name must stay; nothing if it may be replaced, or is absent."""
        if (path := self.folder / name).resolve() in self.inputs:
            return "is an input, which this command would overwrite"
        if not os.path.lexists(path):
            return ""
        if name not in record or not stat.S_ISREG(mode := path.lstat().st_mode):
            return f"exists, and there is no record that earnet's {self.writer} wrote it"
        if not mode & stat.S_IWUSR:
            return "is write-protected"
        return "" if _matches(path, record[name]) else "was changed after earnet wrote it"

    def _free_name(self, name: str, record: Record) -> str:
        path = Path(name)
        numbered = (path.with_stem(f"{path.stem}_{number}").as_posix() for number in count(2))
        while self._why_kept(name, record):
            name = next(numbered)
        return name

    def _store(self, record: Record) -> None:
        write_text(self.record_path, json.dumps(record))

    def _locked(self) -> AbstractContextManager[None]:
        return self.lock(self.record_path.stem)


def names_in(folder: Path) -> list[str]:
    """List the files in a folder and below it, without earnet's hidden ones."""
    names = (path.relative_to(folder) for path in sorted(folder.rglob("*")) if not path.is_dir())
    return [name.as_posix() for name in names if HIDDEN not in name.parts]


def without_outputs(root: Path, names: Iterable[str]) -> list[str]:
    """Keep those of the files below `root` that are no results of earnet's, and so may be data.

    A scoring that earnet wrote and somebody has corrected is kept.
    """

    @cache
    def records_in(folder: Path) -> list[Record]:
        paths = (root / folder / HIDDEN).glob("*.json")
        return [_read(path) for path in paths if not path.name.startswith(OF_DATA)]

    def is_output(name: Path) -> bool:
        return HIDDEN in name.parts or any(
            _matches(root / name, record.get(name.relative_to(folder).as_posix(), []))
            for folder in name.parents
            for record in records_in(folder)
        )

    return [name for name in names if not is_output(Path(name))]


def _read(path: Path) -> Record:
    """A damaged record proves nothing."""
    with suppress(OSError, ValueError, TypeError, AttributeError):
        stored = json.loads(path.read_bytes())
        return {name: [*map(str, sums)] for name, sums in stored.items() if _stays_inside(name)}
    return {}


def _matches(path: Path, checksums: list[str]) -> bool:
    if not checksums or not path.is_file():
        return False
    if not checksums[0].startswith(BEGINS):
        return _checksum(path) in checksums
    with path.open("rb") as file:
        first = checksums[0].removeprefix(BEGINS).encode()
        return first.startswith(file.read(len(first)))


def _stays_inside(name: str) -> bool:
    return not Path(name).anchor and ".." not in Path(name).parts


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _move(source: Path, target: Path) -> None:
    with writing(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        if source.stat().st_dev == target.parent.stat().st_dev:
            source.replace(target)
        else:  # a subfolder may be a link to another disk
            shutil.move(source, target)
