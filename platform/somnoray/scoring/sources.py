"""Opens what a user gives to be scored: a path or URI, a file's bytes, or an MNE `Raw`."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from somnoray.errors import SomnorayError
from somnoray.locations import Location
from somnoray.recordings.edf import EdfFile
from somnoray.recordings.mne_raw import MneRaw
from somnoray.recordings.montage import SignalSource


@contextmanager
def open_source(recording: Any) -> Iterator[SignalSource]:
    if isinstance(recording, str | os.PathLike):
        file = Location.of(recording)
        with file.open() as stream:
            yield EdfFile(stream, file.name)
    elif isinstance(recording, bytes | bytearray | memoryview):
        yield EdfFile(io.BytesIO(recording), "The recording")
    elif hasattr(recording, "ch_names") and hasattr(recording, "n_times"):
        yield MneRaw(recording)
    else:
        raise SomnorayError(
            f"Cannot score a {type(recording).__name__}. Give a path, bytes or an mne.io.Raw."
        )
