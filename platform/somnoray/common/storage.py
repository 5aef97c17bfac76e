"""Files and folders, local or in object storage, behind one interface."""

from __future__ import annotations

import io
import json
import os
import posixpath
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import fsspec

from somnoray.common.errors import OutageError, SomnorayError, StorageError
from somnoray.common.storage_retries import is_disk_full, with_retries

_S3_REMEDY = "Check the bucket, AWS_ENDPOINT_URL and the AWS credentials."
_PARTIAL = ".partial"
_READ_AHEAD_BYTES = 2**21
# In a forked process, such as a DataLoader's worker, fsspec drops the parent's file systems.
# Collecting one there would close connections that the parent still uses, and stall its next read.
_KEPT_ALIVE: dict[int, Any] = {}


class MissingFileError(StorageError):
    pass


@dataclass(frozen=True, order=True)
class Location:
    """An absolute local path or an fsspec URI. It pickles, so it can be sent to other nodes."""

    uri: str

    @classmethod
    def of(cls, place: str | os.PathLike[str] | Location) -> Location:
        if isinstance(place, Location):
            return place
        text = os.fspath(place).removeprefix("file://")
        if "://" in text:
            if "@" in text.split("/")[2] and text.startswith("s3"):
                raise SomnorayError(
                    "An s3:// URI may not hold keys, which would end up in logs. "
                    "Put them in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
                )
            return cls(text.rstrip("/"))
        return cls(os.path.abspath(os.path.expanduser(text)))

    def __str__(self) -> str:
        return self.uri

    def __truediv__(self, name: str) -> Location:
        return Location(posixpath.join(self.uri, name))

    @property
    def name(self) -> str:
        return posixpath.basename(self.uri)

    @property
    def parent(self) -> Location:
        return Location(posixpath.dirname(self.uri))

    @property
    def is_local(self) -> bool:
        return "://" not in self.uri

    @property
    def filesystem(self) -> Any:
        if self.is_local:
            return fsspec.filesystem("file")
        try:
            # Other processes write here too, so a remembered listing would be wrong.
            remote = fsspec.filesystem(self.uri.partition("://")[0], use_listings_cache=False)
        except (ValueError, ImportError) as error:
            raise StorageError(f"{self}: {error}. Use a local path or s3://.") from error
        return _KEPT_ALIVE.setdefault(id(remote), remote)

    @property
    def path(self) -> str:
        """The name by which `filesystem` knows this location."""
        return str(self.filesystem._strip_protocol(self.uri))

    def exists(self) -> bool:
        return bool(self._call("reach", self.filesystem.exists))

    def is_folder(self) -> bool:
        return bool(self._call("reach", self.filesystem.isdir))

    def size(self) -> int:
        return int(self._call("read", self.filesystem.size))

    def check_bucket(self) -> None:
        """Raises now what would be raised at the first write, perhaps hours later."""
        if not self.is_local:
            self._call("reach", lambda path: self.filesystem.find(f"{path}/{_PARTIAL}"))

    @contextmanager
    def open(self) -> Iterator[BinaryIO]:
        with self._explained("read"):
            if self.is_local:
                stream: BinaryIO = self.filesystem.open(self.path, "rb")
            else:
                remote = self._call("read", partial(self.filesystem.open, cache_type="none"))
                stream = io.BufferedReader(_RetryingStream(remote, self), _READ_AHEAD_BYTES)
            with stream:
                yield stream

    def read(self, *, limit: int | None = None) -> bytes:
        if limit is None:
            return bytes(self._call("read", self.filesystem.cat_file))
        with self.open() as file:
            content = file.read(limit + 1)
        if len(content) > limit:
            raise SomnorayError(
                f"{self}: larger than the limit of {limit / 2**20:g} MiB for this kind of file. "
                "Check that it is the right file."
            )
        return content

    def read_range(self, start: int, end: int) -> bytes:
        return bytes(self._call("read", partial(self.filesystem.cat_file, start=start, end=end)))

    def write(self, content: bytes) -> None:
        """Writes atomically: a reader finds the old file or the whole new one."""
        write = _replace_local_file if self.is_local else self.filesystem.pipe_file
        self._call("write", lambda path: write(path, content))

    def copy_to(self, local_file: Path) -> None:
        self._call("read", lambda path: self.filesystem.get_file(path, str(local_file)))

    def move_from(self, local_file: Path) -> None:
        """Moves a file here atomically. If this is local, both must be on one file system."""
        move = os.replace if self.is_local else self.filesystem.put_file
        self._call("write", partial(move, str(local_file)))
        local_file.unlink(missing_ok=True)

    def write_json(self, content: object) -> None:
        self.write(json.dumps(content, indent=2, allow_nan=False).encode() + b"\n")

    def delete(self) -> None:
        with suppress(MissingFileError):
            self._call("delete", self.filesystem.rm_file)

    def files(self) -> dict[str, str]:
        """Every file below: its relative path, and a stamp that changes when the file does."""
        if self.is_local:
            stamps = self._call("list", lambda path: dict(_local_stamps(path)))
        else:
            listing = self._call("list", partial(self.filesystem.find, detail=True))
            stamps = {path: _remote_stamp(details) for path, details in listing.items()}
        prefix = self.path.rstrip("/") + "/"
        return {
            path.removeprefix(prefix): stamp
            for path, stamp in sorted(stamps.items())
            if path.startswith(prefix) and not path.endswith((_PARTIAL, "/"))
        }

    def folders(self) -> list[str]:
        """The names of the folders right below. If this is no folder, there are none."""
        if not self.is_folder():
            return []
        listing = self._call("list", partial(self.filesystem.ls, detail=True))
        return sorted(
            posixpath.basename(entry["name"].rstrip("/"))
            for entry in listing
            if entry["type"] == "directory" or (self.is_local and os.path.isdir(entry["name"]))
        )

    def _call(self, action: str, call: Callable[[str], Any]) -> Any:
        with self._explained(action):
            attempt = partial(call, self.path)
            if self.is_local:
                return attempt()
            return with_retries(attempt, f"{action} {self}", self.filesystem)

    @contextmanager
    def _explained(self, action: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            # botocore's errors are no OSErrors, and importing it to name them is slow.
            if not (isinstance(error, OSError) or "botocore" in type(error).__module__):
                raise
            if is_disk_full(error):
                raise OutageError(
                    f"Cannot {action} {self}: the disk is full. Make room; the same command goes "
                    "on from here."
                ) from error
            missing = isinstance(error, FileNotFoundError)
            cause = "no such file" if missing and action == "read" else _cause(error)
            remedy = "Check the path and its permissions."
            if missing and action == "read":
                remedy = "Check the path."
            raise (MissingFileError if missing else StorageError)(
                f"Cannot {action} {self}: {cause}. {remedy if self.is_local else _S3_REMEDY}"
            ) from error


class _RetryingStream(io.RawIOBase):
    """A remote object whose reads are retried while the server fails."""

    def __init__(self, remote: Any, origin: Location) -> None:
        self._remote, self._origin = remote, origin

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return int(self._remote.seek(offset, whence))

    def readinto(self, buffer: Any) -> int:
        attempt = partial(self._remote.readinto, buffer)
        return int(with_retries(attempt, f"read {self._origin}", self._remote.fs))


def _cause(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).rstrip(".")


def _replace_local_file(path: str, content: bytes) -> None:
    (target := Path(path)).parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{uuid.uuid4().hex}{_PARTIAL}")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _local_stamps(root: str) -> Iterator[tuple[str, str]]:
    """Unlike fsspec, follows links: cohorts are often put together from them."""
    visited = set()
    for folder, subfolders, names in os.walk(root, onerror=_raise_if_unreadable, followlinks=True):
        if (real := os.path.realpath(folder)) in visited:
            subfolders.clear()
            continue
        visited.add(real)
        subfolders[:] = sorted(name for name in subfolders if name != "lost+found")
        for name in names:
            path = os.path.join(folder, name)
            with suppress(FileNotFoundError):
                status = os.stat(path)
                yield path, f"{status.st_size}:{status.st_mtime_ns}"


def _raise_if_unreadable(error: OSError) -> None:
    if not isinstance(error, FileNotFoundError | NotADirectoryError):
        raise error


def stamped_size(stamp: str) -> int:
    return int(stamp.partition(":")[0])


def _remote_stamp(details: dict[str, Any]) -> str:
    marks = (details.get(key) for key in ("ETag", "etag", "LastModified", "mtime", "created"))
    return f"{details['size']}:{next(filter(None, marks), '')}"
