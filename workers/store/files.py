"""Files by key, in a folder or in S3-compatible storage. A key is `JOB_ID/NAME`.

Nothing here is visible to users until the ledger names its key, so a file that was cut short is
never served.
"""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Protocol, cast
from urllib.parse import unquote, urlsplit

import fsspec

from workers.failures import NO_ROOM
from workers.logs import redact
from workers.settings import Settings

BLOCK_BYTES = 1 << 20


class StoreDownError(OSError):
    """The store did not answer, or refused."""


class Store(Protocol):
    def put(self, source: Path, key: str) -> None:
        """Durable when it returns. `source` must not change afterwards."""

    def get(self, key: str, target: Path) -> None: ...

    def open(self, key: str) -> IO[bytes]:
        """A file that can seek, and fetches only what is read."""

    def remove(self, keys: Iterable[str]) -> None: ...

    def clear(self, job_id: str, keep: str | None = None) -> None:
        """Remove all the job's files but the key `keep`."""

    def check(self) -> None:
        """Raise OSError unless a file can be written."""


def open_store(settings: Settings) -> Store:
    url = settings.store_url
    if url is None:
        return FolderStore(settings.data_dir / "results")
    if url.startswith("file://"):
        return FolderStore(Path(unquote(urlsplit(url).path)))
    if "://" not in url:
        return FolderStore(Path(url).expanduser().absolute())
    return ObjectStore(url, settings.secrets())


class FolderStore:
    def __init__(self, root: Path) -> None:
        self._root = root

    def put(self, source: Path, key: str) -> None:
        target = self._root / key
        target.parent.mkdir(parents=True, exist_ok=True)
        _link_or_copy(source, target)
        for path in (target, target.parent, self._root):
            _sync(path)

    def get(self, key: str, target: Path) -> None:
        _link_or_copy(self._root / key, target)

    def open(self, key: str) -> IO[bytes]:
        return (self._root / key).open("rb")

    def remove(self, keys: Iterable[str]) -> None:
        for key in keys:
            (self._root / key).unlink(missing_ok=True)

    def clear(self, job_id: str, keep: str | None = None) -> None:
        with suppress(FileNotFoundError):
            keys = [f"{job_id}/{name}" for name in os.listdir(self._root / job_id)]
            self.remove(key for key in keys if key != keep)
            if keep is None:
                (self._root / job_id).rmdir()

    def check(self) -> None:
        self._root.mkdir(parents=True, exist_ok=True)
        probe = self._root / f".probe-{secrets.token_hex(8)}"
        try:
            probe.write_bytes(b"epiwave")
        finally:
            probe.unlink(missing_ok=True)


def _link_or_copy(source: Path, target: Path) -> None:
    target.unlink(missing_ok=True)
    try:
        target.hardlink_to(source)
    except OSError:
        shutil.copyfile(source, target)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


class ObjectStore:
    """Credentials and the endpoint come from the usual AWS_* variables."""

    def __init__(self, url: str, secret_texts: list[str]) -> None:
        self._secrets = secret_texts
        try:
            self._files, root = fsspec.url_to_fs(
                url, use_listings_cache=False, config_kwargs={"retries": {"max_attempts": 1}}
            )
        except ImportError as error:
            raise ValueError("S3 storage needs the extra: install epiwave[s3].") from error
        self._root = root.rstrip("/")
        # Callers retry for themselves, and a route should say quickly that the store is away.
        self._files.retries = 2

    def put(self, source: Path, key: str) -> None:
        with self._translating_errors(writing=True):
            self._files.put_file(str(source), self._path(key))

    def get(self, key: str, target: Path) -> None:
        with self._translating_errors():
            self._files.get_file(self._path(key), str(target))

    def open(self, key: str) -> IO[bytes]:
        with self._translating_errors():
            file = self._files.open(
                self._path(key), block_size=BLOCK_BYTES, cache_type="blockcache"
            )
            return cast(IO[bytes], file)

    def remove(self, keys: Iterable[str]) -> None:
        if paths := [self._path(key) for key in keys]:
            with self._translating_errors(), suppress(FileNotFoundError):
                self._files.rm(paths)

    def clear(self, job_id: str, keep: str | None = None) -> None:
        with self._translating_errors():
            paths = self._files.find(self._path(job_id))
        keys = [path.removeprefix(f"{self._root}/") for path in paths]
        self.remove(key for key in keys if key != keep)

    def check(self) -> None:
        with self._translating_errors(writing=True):
            self._files.pipe_file(self._path(".probe"), b"epiwave")

    def _path(self, key: str) -> str:
        return f"{self._root}/{key}"

    @contextmanager
    def _translating_errors(self, writing: bool = False) -> Iterator[None]:
        """Each storage library has exceptions of its own, with no common base."""
        try:
            yield
        except Exception as error:
            # In writing, what is not found is the bucket.
            if isinstance(error, FileNotFoundError) and not writing:
                raise
            if type(error) is OSError and error.errno in NO_ROOM:
                raise
            raise StoreDownError(redact(str(error), self._secrets)) from error
