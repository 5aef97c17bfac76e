"""Model inputs as `.npy` files with a row for each epoch, so that a window is one ranged read."""

import io
import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from somnoray.common.errors import SomnorayError
from somnoray.common.range_reads import read_range_into
from somnoray.common.storage import Location

Inputs = NDArray[Any]
SUFFIX = ".npy"


@dataclass(frozen=True)
class CachedView:
    """The `.npy` file of one night's model inputs. `shape` has the epochs first."""

    file: Location
    shape: tuple[int, ...]
    dtype: str = "<f4"

    @property
    def epoch_bytes(self) -> int:
        return np.dtype(self.dtype).itemsize * math.prod(self.shape[1:])

    def write(self, inputs: Inputs) -> None:
        if inputs.shape != self.shape:
            raise ValueError(f"A view of shape {inputs.shape} was planned as {self.shape}.")
        self.file.write(_header(self.shape, self.dtype) + np.asarray(inputs, self.dtype).tobytes())

    def span(self, start: int = 0, epochs: int | None = None) -> "Span":
        """Up to `epochs` epochs from `start`; by default the whole night."""
        available = self.shape[0] - start
        return Span(self, start, available if epochs is None else min(epochs, available))


@lru_cache(maxsize=4096)
def _header(shape: tuple[int, ...], dtype: str) -> bytes:
    header = io.BytesIO()
    fields = {"descr": dtype, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(header, fields)
    return header.getvalue()


@dataclass(frozen=True)
class Span:
    """A run of consecutive epochs of a cached view."""

    view: CachedView
    start: int
    epochs: int

    @property
    def size_in_bytes(self) -> int:
        return self.epochs * self.view.epoch_bytes

    def empty(self) -> Inputs:
        return np.empty((self.epochs, *self.view.shape[1:]), self.view.dtype)

    def read(self) -> Inputs:
        self.read_into(content := self.empty())
        return content

    def read_into(self, out: Inputs) -> None:
        """Fills a contiguous array of this span's shape, from the store."""
        first = len(_header(self.view.shape, self.view.dtype)) + self.start * self.view.epoch_bytes
        if not read_range_into(self.view.file, first, out.data.cast("B")):
            raise SomnorayError(f"{self.view.file}: cut short. Delete it and run again.")
