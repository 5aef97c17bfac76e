"""Downloads single files over HTTP, resuming where an earlier attempt stopped."""

import fcntl
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from threading import Event
from typing import IO, TypeVar
from urllib.parse import quote

import requests

from somnoray.common.digest import digest
from somnoray.common.errors import SomnorayError, StorageError
from somnoray.common.storage import Location
from somnoray.common.version import __version__
from somnoray.data.recordings.input_limits import MAX_SIGNAL_BYTES

_Result = TypeVar("_Result")
_PAUSES_SECONDS = (0.5, 2, 6)
_TIMEOUT_SECONDS = (10, 60)
_CHUNK_BYTES = 2**16
_MAX_TEXT_BYTES = 2**26
_TRANSIENT_STATUSES = (408, 429, 500, 502, 503, 504)


class _TransientError(Exception):
    """A failure that is worth a retry."""


@dataclass(frozen=True)
class Downloader:
    """Downloads files below `url` into `folder`, until `stop` is set."""

    url: str
    folder: Location
    stop: Event

    def text(self, path: str) -> str:
        def attempt() -> str:
            content = bytearray()
            with self._get(path) as response:
                for chunk in self._chunks(response, _MAX_TEXT_BYTES):
                    content += chunk
            return content.decode(errors="replace")

        return self._retrying(path, attempt)

    def fetch(self, path: str, checksum: str) -> bool:
        """Downloads a file, or returns False if it is there already.

        The file gets its final name only once its checksum is right.
        """
        target = self.folder / path
        if self.stop.is_set():
            return False
        if target.exists():
            with target.open() as file:
                if _sha256(file) == checksum:
                    return False
        with _locked(_partial_file(target)) as partial:
            self._retrying(path, lambda: self._complete(path, partial, checksum), partial.tell)
            target.move_from(Path(partial.name))
        return True

    def _complete(self, path: str, partial: IO[bytes], checksum: str) -> None:
        with self._get(path, start=partial.seek(0, os.SEEK_END)) as response:
            if response.status_code == 200:
                partial.truncate(0)
            if response.status_code != 416:
                for chunk in self._chunks(response, MAX_SIGNAL_BYTES):
                    partial.write(chunk)
        partial.seek(0)
        if _sha256(partial) != checksum:
            partial.truncate(partial.seek(0))
            raise _TransientError("its content does not match the published checksum")

    def _get(self, path: str, start: int = 0) -> requests.Response:
        headers = {"User-Agent": f"somnoray/{__version__}", "Accept-Encoding": "identity"}
        if start:
            headers["Range"] = f"bytes={start}-"
        url = f"{self.url}/{quote(path)}"
        response = requests.get(url, headers=headers, stream=True, timeout=_TIMEOUT_SECONDS)
        if response.ok or (start and response.status_code == 416):
            return response
        response.close()
        cause = f"HTTP {response.status_code} {response.reason}"
        if response.status_code in _TRANSIENT_STATUSES:
            raise _TransientError(cause)
        raise SomnorayError(f"Cannot download {url}: {cause}. Check the address.")

    def _chunks(self, response: requests.Response, limit: int) -> Iterator[bytes]:
        for chunk in response.iter_content(_CHUNK_BYTES):
            if (limit := limit - len(chunk)) < 0 or self.stop.is_set():
                raise SomnorayError(f"{response.url}: stopped, or larger than such a file can be.")
            yield chunk

    def _retrying(
        self, path: str, attempt: Callable[[], _Result], progress: Callable[[], int] = int
    ) -> _Result:
        """Calls `attempt` until it succeeds. The retries start anew whenever `progress` grows."""
        pauses, furthest = iter(_PAUSES_SECONDS), progress()
        while True:
            try:
                return attempt()
            except (_TransientError, requests.RequestException) as error:
                if progress() > furthest:
                    pauses, furthest = iter(_PAUSES_SECONDS), progress()
                pause = None if isinstance(error, ValueError) else next(pauses, None)
                if pause is None or self.stop.wait(pause):
                    cause = error if isinstance(error, _TransientError) else type(error).__name__
                    raise SomnorayError(
                        f"Cannot download {self.url}/{path}: {cause}. Check the address and the "
                        "network; the same command goes on from here."
                    ) from error


def _sha256(file: IO[bytes]) -> str:
    hasher = hashlib.sha256()
    while chunk := file.read(2**22):
        hasher.update(chunk)
    return hasher.hexdigest()


def _partial_file(target: Location) -> Path:
    if target.is_local:
        return Path(target.parent.uri, f".{target.name}.partial")
    return Path(tempfile.gettempdir(), f"somnoray-{os.getuid()}", f"{digest(target.uri)}.partial")


@contextmanager
def _locked(path: Path) -> Iterator[IO[bytes]]:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a+b") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise SomnorayError(f"{path}: another fetch is writing it. Wait for it.") from None
            yield file
    except OSError as error:
        raise StorageError(
            f"Cannot write {path}: {error.strerror}. Check its permissions and the free space."
        ) from error
