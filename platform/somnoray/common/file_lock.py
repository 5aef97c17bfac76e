"""Locks between the threads and processes of one machine. They end with their holder."""

import fcntl
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_POLL_SECONDS = 0.02


@contextmanager
def file_lock(file: Path, patience: float) -> Iterator[None]:
    """Raises TimeoutError after so many seconds, since the holder may be stuck."""
    deadline = time.monotonic() + patience
    with file.open("ab") as stream:
        while True:
            try:
                fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                if time.monotonic() >= deadline:
                    raise TimeoutError(f"{file} is locked") from None
                time.sleep(_POLL_SECONDS)
        yield


def is_locked(file: Path) -> bool:
    try:
        with file_lock(file, patience=0):
            return False
    except TimeoutError:
        return True
