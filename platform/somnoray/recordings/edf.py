"""Reads chosen channels of an EDF, EDF+ or BDF file in one pass.

edfio and MNE need a local file or the whole content in memory. This reads any stream, such as
an S3 object or a gzip file, and keeps only the channels that were asked for.
"""

import gzip
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import IO, cast

import numpy as np
from numpy.typing import NDArray

from somnoray.errors import SomnorayError
from somnoray.recordings.edf_header import EdfHeader, SignalHeader, read_header
from somnoray.recordings.recording import Channel, Samples
from somnoray.recordings.scoring import MAX_SECONDS

MAX_CHANNEL_SAMPLES = 10**9
_CHUNK_BYTES = 2**24
_RECORD_ONSET = re.compile(rb"[+-]\d+(\.\d*)?")


class EdfFile:
    def __init__(self, file: IO[bytes], origin: str) -> None:
        self.origin = origin
        self.warnings: list[str] = []
        is_gzip = file.read(2) == b"\x1f\x8b"
        file.seek(0)
        self._file = cast(IO[bytes], gzip.GzipFile(fileobj=file, mode="rb")) if is_gzip else file
        with self._unpacking():
            self._header: EdfHeader = read_header(self._file, origin)
        self._signals = [
            signal
            for signal in self._header.signals
            if signal.samples_per_record and not signal.holds_annotations
        ]
        if not self._signals:
            raise SomnorayError(
                f"{origin}: holds annotations only. Give the file with the signals."
            )
        if self._header.record_seconds <= 0:
            raise SomnorayError(
                f"{origin}: data record duration is {self._header.record_seconds:g} s. "
                "Export the file again."
            )
        self.labels = [signal.label for signal in self._signals]
        self.simulated = self._header.simulated

    def check(self, position: int) -> None:
        """Raises if the channel at this position in `labels` cannot be calibrated."""
        self._signals[position].calibration(self.origin)

    def read(self, positions: Iterable[int]) -> dict[int, Channel]:
        """Reads the channels at these positions in `labels`. It consumes the stream."""
        chosen = {position: self._signals[position] for position in positions}
        timed = self._timekeeper()
        wanted = [*chosen.values(), *timed]
        self._check_length(self._header.record_count or 0, wanted)
        with self._unpacking():
            columns = self._read_columns(wanted)
        onsets = self._record_onsets(columns.pop(), wanted) if timed else None
        return {
            position: self._channel(signal, columns.pop(0), onsets)
            for position, signal in chosen.items()
        }

    def _timekeeper(self) -> list[SignalHeader]:
        if not self._header.has_gaps:
            return []
        annotations = [signal for signal in self._header.signals if signal.holds_annotations]
        if not annotations:
            self.warnings.append("Marked as discontinuous but has no times; read as continuous.")
        return annotations[:1]

    def _read_columns(self, signals: list[SignalHeader]) -> list[NDArray[np.uint8]]:
        """The bytes of each signal, one row a data record."""
        size = self._header.record_bytes
        pieces: list[list[NDArray[np.uint8]]] = [[] for _ in signals]
        count = 0
        while chunk := self._file.read(max(1, _CHUNK_BYTES // size) * size):
            whole = len(chunk) // size
            records = np.frombuffer(chunk, np.uint8, whole * size).reshape(whole, size)
            for kept, signal in zip(pieces, signals, strict=True):
                kept.append(records[:, signal.bytes_in_record].copy())
            count += whole
            self._check_length(count, signals)
        if count == 0:
            raise SomnorayError(f"{self.origin}: has a header but no data. Copy the file again.")
        if count != self._header.record_count:
            self.warnings.append(
                f"The header gives {self._header.record_count or 'no count of'} data records; "
                f"the {count} whole records in the file were read."
            )
        return [np.concatenate(pieces.pop(0)) for _ in signals]

    def _check_length(self, records: float, signals: list[SignalHeader]) -> None:
        seconds = records * self._header.record_seconds
        samples = records * max(signal.samples_per_record for signal in signals)
        if seconds > MAX_SECONDS or samples > MAX_CHANNEL_SAMPLES:
            raise SomnorayError(
                f"{self.origin}: {seconds / 3600:,.0f} h with {samples:,.0f} samples a channel is "
                f"past the limit of {MAX_SECONDS // 3600} h and {MAX_CHANNEL_SAMPLES:,} samples. "
                "Split the recording."
            )

    def _record_onsets(
        self, annotations: NDArray[np.uint8], signals: list[SignalHeader]
    ) -> NDArray[np.float64] | None:
        """Seconds from the first record to each, or None when no gap lies between them."""
        times = []
        for number, row in enumerate(annotations, start=1):
            if not (found := _RECORD_ONSET.match(row.tobytes())):
                raise SomnorayError(
                    f"{self.origin}: data record {number} of this discontinuous file has no "
                    "onset. Export the file again."
                )
            times.append(float(found.group()))
        onsets = np.array(times) - times[0]
        duration = self._header.record_seconds
        self._check_length(onsets.max() / duration + 1, signals)
        gaps = np.diff(onsets) - duration
        slack = min(0.01, duration / 10)
        if (gaps < -slack).any():
            raise SomnorayError(
                f"{self.origin}: data record {np.argmax(gaps < -slack) + 2} starts before the one "
                "ahead of it ends. Export the file again."
            )
        if not (gaps > slack).any():
            return None
        self.warnings.append(
            f"The recording has {np.count_nonzero(gaps > slack)} gap(s), "
            f"{gaps[gaps > slack].sum():g} s in all; later samples keep their times."
        )
        # Jitter in the stated onsets must not open one-sample holes.
        return np.concatenate([[0], np.cumsum(duration + np.where(gaps > slack, gaps, 0))])

    def _channel(
        self, signal: SignalHeader, stored: NDArray[np.uint8], onsets: NDArray[np.float64] | None
    ) -> Channel:
        gain, offset, unit = signal.calibration(self.origin)
        rate = signal.samples_per_record / self._header.record_seconds
        digital = stored.view("<i2") if self._header.sample_bytes == 2 else _from_24_bit(stored)
        records = (digital * gain + offset).astype(np.float32)
        samples = records.ravel() if onsets is None else _placed(records, onsets * rate)
        return Channel(samples, rate, unit, signal.label)

    @contextmanager
    def _unpacking(self) -> Iterator[None]:
        try:
            yield
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise SomnorayError(
                f"{self.origin}: the gzip file is damaged ({error}). Copy it again."
            ) from error


def _from_24_bit(stored: NDArray[np.uint8]) -> NDArray[np.int32]:
    widened = np.zeros((len(stored), stored.shape[1] // 3, 4), np.uint8)
    widened[..., 1:] = stored.reshape(len(stored), -1, 3)
    return np.asarray(widened.view("<i4")[..., 0] >> 8)


def _placed(records: Samples, first_samples: NDArray[np.float64]) -> Samples:
    length = records.shape[1]
    starts = np.floor(first_samples + 0.5 + 1e-6).astype(np.int64)
    samples = np.full(starts[-1] + length, np.nan, np.float32)
    for start, record in zip(starts, records, strict=True):
        samples[start : start + length] = record
    return samples
