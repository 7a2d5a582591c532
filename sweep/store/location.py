"""Where a store lives, a folder or an object store, as plain keys and bytes."""

import contextlib
import errno
import fcntl
import os
import shutil
import time
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol
from urllib.parse import unquote, urlsplit

from sweep.bad_input import BadInputError


class LockedError(Exception):
    """Another process holds the lock."""


class Location(Protocol):
    @property
    def address(self) -> str:
        """An absolute path or a URL, which means the same to every worker."""

    @property
    def has_locks(self) -> bool: ...

    def exists(self, key: str) -> bool: ...

    def read(self, key: str) -> bytes | None: ...

    def write(self, key: str, content: bytes) -> None:
        """All at once, and durably."""

    def create(self, key: str, content: bytes) -> None:
        """Like `write`, but FileExistsError if another process got there first."""

    def delete(self, key: str) -> None:
        """A key, or everything under it. It need not exist."""

    def names(self, prefix: str = "") -> list[str]: ...

    def sync(self, keys: Iterable[str]) -> None:
        """Make what Zarr wrote under these keys survive a power cut."""

    def lock(
        self, key: str, *, shared: bool = False, patience: float = 0
    ) -> contextlib.AbstractContextManager[None]:
        """Held until the process ends at the latest. Raises LockedError."""


def locate(store: str | os.PathLike[str]) -> Location:
    text = os.fspath(store)
    if "://" not in text:
        return Folder(Path(text).expanduser().resolve())
    url = urlsplit(text)
    # Through fsspec a local file would be written in place, and a kill could tear it.
    if url.scheme in ("file", "local"):
        return Folder(Path(unquote(url.netloc.removeprefix("localhost") + url.path)).resolve())
    if url.scheme != "s3":
        raise BadInputError(f"{text}: a store is a folder or an s3:// URL")
    return Bucket(text.rstrip("/"))


@dataclass(frozen=True)
class Folder:
    path: Path
    has_locks: bool = True

    @property
    def address(self) -> str:
        return str(self.path)

    def exists(self, key: str) -> bool:
        return (self.path / key).exists()

    def read(self, key: str) -> bytes | None:
        try:
            return (self.path / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, key: str, content: bytes) -> None:
        target = self.path / key
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f"{target.name}.{uuid.uuid4().hex}.partial")
        try:
            with partial.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
        _sync(target.parent)

    def create(self, key: str, content: bytes) -> None:
        """The run lock keeps others out."""
        self.write(key, content)

    def delete(self, key: str) -> None:
        target = self.path / key
        if target.is_dir() and not target.is_symlink():
            shutil.rmtree(target)
        else:
            target.unlink(missing_ok=True)

    def names(self, prefix: str = "") -> list[str]:
        try:
            return [entry.name for entry in os.scandir(self.path / prefix)]
        except FileNotFoundError:
            return []

    def sync(self, keys: Iterable[str]) -> None:
        files = [self.path / key for key in keys]
        for path in [*files, *{file.parent for file in files}]:
            _sync(path)

    @contextlib.contextmanager
    def lock(self, key: str, *, shared: bool = False, patience: float = 0) -> Iterator[None]:
        descriptor = os.open(
            self.path / key, (os.O_RDONLY if shared else os.O_RDWR) | os.O_CREAT, 0o666
        )
        try:
            deadline = time.monotonic() + patience
            while not _take(descriptor, fcntl.LOCK_SH if shared else fcntl.LOCK_EX):
                if time.monotonic() >= deadline:
                    raise LockedError(key)
                time.sleep(0.02)
            yield
        finally:
            os.close(descriptor)


def _take(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError as error:
        # Some parallel file systems are mounted without locks. They are then like a bucket.
        if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
            raise
    return True


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):
            raise
    finally:
        os.close(descriptor)


@dataclass(frozen=True)
class Bucket:
    """Credentials and the endpoint come from the AWS settings of each process."""

    address: str
    has_locks: bool = False

    @contextlib.contextmanager
    def _files(self) -> Iterator[Any]:
        try:
            import s3fs
            from botocore.exceptions import BotoCoreError
        except ImportError:
            raise BadInputError(
                "an s3:// store needs the s3 extra: pip install 'qnsweep[s3]'"
            ) from None
        try:
            yield s3fs.S3FileSystem(use_listings_cache=False)
        except BotoCoreError as error:
            raise OSError(str(error)) from None

    def exists(self, key: str) -> bool:
        with self._files() as files:
            return bool(files.isfile(f"{self.address}/{key}"))

    def read(self, key: str) -> bytes | None:
        with self._files() as files, contextlib.suppress(FileNotFoundError):
            return bytes(files.cat_file(f"{self.address}/{key}"))
        return None

    def write(self, key: str, content: bytes) -> None:
        with self._files() as files:
            files.pipe_file(f"{self.address}/{key}", content)

    def create(self, key: str, content: bytes) -> None:
        with self._files() as files:
            files.pipe_file(f"{self.address}/{key}", content, mode="create")

    def delete(self, key: str) -> None:
        with self._files() as files:
            for path in files.find(f"{self.address}/{key}"):
                files.rm_file(path)

    def names(self, prefix: str = "") -> list[str]:
        with self._files() as files, contextlib.suppress(FileNotFoundError):
            listed = files.ls(f"{self.address}/{prefix}", detail=False)
            return [path.rstrip("/").rpartition("/")[2] for path in listed]
        return []

    def sync(self, keys: Iterable[str]) -> None:
        """A finished upload is durable."""

    def lock(
        self, key: str, *, shared: bool = False, patience: float = 0
    ) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()
