"""The bounded folder in which a node keeps copies of views, for all its folds, trials and jobs.

A running fold holds a lease on the copies that it may use, and only copies without one are
evicted, those unused for longest first. Evicting a fold's own would fetch a whole night for each
window of a cohort that does not fit.
"""

import json
import math
import os
import shutil
import stat
import tempfile
import uuid
from collections.abc import Mapping
from contextlib import AbstractContextManager, ExitStack, suppress
from pathlib import Path
from typing import Self

from somnoray.common.errors import SomnorayError
from somnoray.common.file_lock import file_lock, is_locked

FOLDER_VARIABLE = "SOMNORAY_CACHE_DIR"
SIZE_VARIABLE = "SOMNORAY_CACHE_GB"
# Of the disk's room. Ray stops working on a disk that is nearly full.
_DEFAULT_SHARE, _LARGEST_SHARE = 0.5, 0.9
_WAIT_SECONDS = 60

# Bytes by file name.
Sizes = Mapping[str, int]


class NodeCache:
    """Its methods raise OSError where the folder cannot be used."""

    def __init__(self, parent: Path, max_bytes: float | None = None) -> None:
        self.folder = parent.absolute() / f"somnoray-cache-{os.getuid()}"
        self.views, self._leases, self._locks = (
            self.folder / name for name in ("views", "leases", "locks")
        )
        self._max_bytes = max_bytes

    @classmethod
    def of_this_node(cls) -> Self:
        parent = Path(os.getenv(FOLDER_VARIABLE) or _default_parent()).expanduser()
        if not (given := os.getenv(SIZE_VARIABLE)):
            return cls(parent)
        with suppress(ValueError):
            if 0 <= float(given) < math.inf:
                return cls(parent, float(given) * 1e9)
        raise SomnorayError(
            f"{SIZE_VARIABLE} is '{given}'. Set it to a number of gigabytes, or 0 for no cache."
        )

    @property
    def is_off(self) -> bool:
        return self._max_bytes == 0

    def lease(self, wanted: Sizes) -> "Lease":
        """Makes room for as many of these files as fit: those that are here, and then in order."""
        self._create()
        with file_lock(self._locks / "leases", _WAIT_SECONDS):
            present = {entry.name: entry.stat() for entry in self._entries()}
            limit = self._limit(sum(status.st_size for status in present.values()))
            kept, granted = self._leased(), {}
            used = sum(kept.values())
            for name in sorted(wanted, key=lambda name: name not in present and name not in kept):
                added = 0 if name in kept else wanted[name]
                if not added or used + added <= limit:
                    granted[name], used = wanted[name], used + added
            for name in sorted(present, key=lambda name: present[name].st_mtime, reverse=True):
                with suppress(FileNotFoundError):
                    if name in granted:
                        os.utime(self.views / name)
                    elif Path(name).stem not in kept:
                        used += present[name].st_size
                        if used > limit or Path(name).suffix:  # A draft whose writer was killed.
                            used -= present[name].st_size
                            (self.views / name).unlink()
            return Lease(self._leases / uuid.uuid4().hex, granted)

    def was_cleared_since(self, lease: "Lease") -> bool:
        return not all(path.exists() for path in (lease.file, self.views, self._locks))

    def filling(self) -> AbstractContextManager[None]:
        """Held by the one process that fills the cache ahead. Others get TimeoutError."""
        return file_lock(self._locks / "filling", patience=0)

    def _create(self) -> None:
        """The copies are patients' signals, and the parent is often open to every user."""
        self.folder.mkdir(0o700, parents=True, exist_ok=True)
        status = self.folder.lstat()
        if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.getuid():
            raise PermissionError("it is a link, or belongs to another user")
        self.folder.chmod(0o700)
        for folder in (self.views, self._leases, self._locks):
            folder.mkdir(0o700, exist_ok=True)

    def _entries(self) -> list[os.DirEntry[str]]:
        entries = []
        for entry in os.scandir(self.views):
            with suppress(FileNotFoundError):  # A draft that has just been renamed.
                entry.stat()
                entries.append(entry)
        return entries

    def _limit(self, held_bytes: int) -> float:
        room = held_bytes + shutil.disk_usage(self.folder).free
        if self._max_bytes is None:
            return _DEFAULT_SHARE * room
        return min(self._max_bytes, _LARGEST_SHARE * room)

    def _leased(self) -> dict[str, int]:
        sizes: dict[str, int] = {}
        for file in self._leases.iterdir():
            if not is_locked(file):
                file.unlink(missing_ok=True)
                continue
            with suppress(FileNotFoundError, ValueError, TypeError):
                sizes |= {
                    name: int(size) for name, size in dict(json.loads(file.read_text())).items()
                }
        return sizes


def _default_parent() -> str:
    """On many systems `/tmp` is memory, and `/var/tmp` a disk."""
    if not os.getenv("TMPDIR") and os.access("/var/tmp", os.W_OK):
        return "/var/tmp"
    return tempfile.gettempdir()


class Lease:
    """Keeps files from eviction, and their room for them, until it or its process ends."""

    def __init__(self, file: Path, sizes: Sizes) -> None:
        self.file, self.sizes = file, sizes
        with ExitStack() as stack:
            stack.enter_context(file_lock(file, patience=0))
            file.write_text(json.dumps(sizes))
            self._held = stack.pop_all()

    def release(self) -> None:
        self._held.close()
