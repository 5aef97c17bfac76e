"""One view's file in a node's cache.

It holds the view's rows, and then the running CRC-32 before each epoch and after the last. So every
window is checked as it is read, and a damaged file can never reach a model.
"""

import os
import zlib
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from somnoray.common.file_lock import file_lock
from somnoray.data.store.view_cache import CachedView, Inputs, Span

_CHECKSUM = np.dtype("<u4")
_REQUEST_BYTES = 2**22
# Then the window is read from the store, while another process is still fetching its night.
_WAIT_SECONDS = 30


@dataclass(frozen=True)
class ViewCopy:
    view: CachedView
    file: Path

    @property
    def size_in_bytes(self) -> int:
        return self._checksum_offset(self.view.shape[0] + 1)

    def read_into(self, span: Span, out: Inputs) -> bool:
        """Returns False if the file is missing or damaged."""
        try:
            descriptor = os.open(self.file, os.O_RDONLY)
            try:
                size = os.preadv(descriptor, [out.data], span.start * self.view.epoch_bytes)
                wanted = (span.epochs + 1) * _CHECKSUM.itemsize
                table = os.pread(descriptor, wanted, self._checksum_offset(span.start))
            finally:
                os.close(descriptor)
        except OSError:
            return False
        if (size, len(table)) != (out.nbytes, wanted):
            return False
        checksums = np.frombuffer(table, _CHECKSUM)
        return zlib.crc32(out.data, int(checksums[0])) == int(checksums[-1])

    def fetch_and_read_into(self, span: Span, out: Inputs) -> None:
        """Fetches the view, unless another reader just has. Raises OSError if the disk fails."""
        with self._lock():
            if not self.read_into(span, out):
                self._fetch()
                if not self.read_into(span, out):
                    raise OSError("a file did not read back as it was written")

    def fetch_ahead(self) -> None:
        """Leaves any trouble to the reader that needs the view."""
        with suppress(OSError), self._lock():
            if not self.file.exists():
                self._fetch()

    def _lock(self) -> AbstractContextManager[None]:
        """Views share a few lock files, which therefore never need to be deleted."""
        return file_lock(self.file.parent.parent / "locks" / self.file.name[:3], _WAIT_SECONDS)

    def _fetch(self) -> None:
        self.file.unlink(missing_ok=True)
        draft, checksums = self.file.with_suffix(".partial"), [0]
        epochs_at_once = max(1, _REQUEST_BYTES // self.view.epoch_bytes)
        try:
            with open(draft, "wb", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
                for start in range(0, self.view.shape[0], epochs_at_once):
                    rows = self.view.span(start, epochs_at_once).read()
                    for row in rows:
                        checksums.append(zlib.crc32(row.data, checksums[-1]))
                    file.write(rows.data)
                file.write(np.array(checksums, _CHECKSUM).data)
            draft.replace(self.file)
        finally:
            draft.unlink(missing_ok=True)

    def _checksum_offset(self, epoch: int) -> int:
        return self.view.shape[0] * self.view.epoch_bytes + epoch * _CHECKSUM.itemsize
