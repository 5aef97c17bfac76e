"""A file's content in memory, as a stream."""

import io
import os
from typing import Any


class InMemory(io.RawIOBase):
    """A read-only stream over a buffer. `BytesIO` would copy one that is not `bytes`."""

    def __init__(self, content: bytes | bytearray | memoryview) -> None:
        self._content, self._position = memoryview(content).cast("B"), 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = max(0, offset + (0, self._position, len(self._content))[whence])
        return self._position

    def readinto(self, buffer: Any) -> int:
        piece = self._content[self._position : self._position + len(buffer)]
        buffer[: len(piece)] = piece
        self._position += len(piece)
        return len(piece)
