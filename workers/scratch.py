"""A worker's own folder for work in progress, shared with its pool's children."""

import fcntl
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

VARIABLE = "_EPIWAVE_SCRATCH"


@dataclass(frozen=True)
class Scratch:
    path: Path

    @classmethod
    def of_this_worker(cls) -> "Scratch":
        return cls(Path(os.environ[VARIABLE]))

    def folder(self, holder: str) -> Path:
        return self.path / holder

    def remove(self, holder: str) -> None:
        shutil.rmtree(self.folder(holder), ignore_errors=True)

    def announce_closing(self) -> None:
        """By a removal, which works on a full disk and reaches a child whenever it looks."""
        (self.path / "open").unlink(missing_ok=True)

    def closing(self) -> bool:
        return not (self.path / "open").exists()


@contextmanager
def worker_scratch(data_dir: Path) -> Iterator[Scratch]:
    """A new folder, locked while the worker lives. Those of dead workers are removed."""
    root = data_dir / "scratch"
    try:
        root.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ValueError(unusable(data_dir, error.strerror)) from None
    with locked(root, wait=True):
        for other in root.iterdir():
            with suppress(OSError), locked(other):
                shutil.rmtree(other)
        path = Path(tempfile.mkdtemp(dir=root))
        descriptor = _lock(path, wait=False)
    try:
        (path / "open").touch()
        os.environ[VARIABLE] = str(path)
        yield Scratch(path)
    finally:
        shutil.rmtree(path, ignore_errors=True)
        os.close(descriptor)


def unusable(data_dir: Path, cause: str | None) -> str:
    return f"The data folder {data_dir} cannot be used: {cause}. Choose another with --data-dir."


@contextmanager
def locked(folder: Path, wait: bool = False) -> Iterator[int]:
    """Raises BlockingIOError if another process holds the folder. The lock dies with its holder."""
    descriptor = _lock(folder, wait)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _lock(folder: Path, wait: bool) -> int:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except OSError:
        os.close(descriptor)
        raise
    return descriptor
