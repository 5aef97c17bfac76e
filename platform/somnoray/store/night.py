"""One night as one Parquet file: a row a channel, and everything else in the footer."""

import io
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from somnoray.errors import SomnorayError
from somnoray.formats import digest, parse_versioned, versioned
from somnoray.locations import Location
from somnoray.recordings.recording import Channel, Recording
from somnoray.recordings.scoring import Event, Scoring, Stages

FOOTER_KEY = b"somnoray"
_SCHEMA = pa.schema(
    {
        "name": pa.string(),
        "label": pa.string(),
        "rate": pa.float64(),
        "unit": pa.string(),
        "samples": pa.large_list(pa.float32()),
    }
)


@dataclass(frozen=True, eq=False)
class NightSummary:
    """Enough to plan splits and sampling. `source` stamps the files that the night came from;
    `content` hashes its signals and scoring, and so is the same for a copy of those files."""

    record: str
    person: str
    channels: tuple[str, ...]
    stages: Stages
    onset: float
    simulated: bool
    warnings: tuple[str, ...]
    source: str
    content: str

    def to_row(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def from_row(cls, row: dict[str, Any]) -> "NightSummary":
        typed: dict[str, Any] = {
            "channels": tuple(row["channels"]),
            "warnings": tuple(row["warnings"]),
            "stages": np.array(row["stages"], np.int8),
        }
        return cls(**{field.name: row[field.name] for field in fields(cls)} | typed)


@dataclass(frozen=True, eq=False)
class Excerpt:
    """The channels and epochs of a night that an experiment uses."""

    night: NightSummary
    channels: tuple[str, ...]
    epochs: NDArray[np.intp]


def write_night(
    file: Location, record: str, person: str, source: str, recording: Recording, scoring: Scoring
) -> None:
    events = [asdict(event) for event in scoring.events]
    signals = [
        part
        for name, channel in recording.channels.items()
        for part in (name, channel.rate, channel.unit, channel.samples.data)
    ]
    summary = NightSummary(
        record=record,
        person=person,
        channels=tuple(recording.channels),
        stages=scoring.stages,
        onset=scoring.onset,
        simulated=recording.simulated,
        warnings=(*recording.warnings, *scoring.warnings),
        source=source,
        content=digest(scoring.stages.data, scoring.onset, events, *signals),
    )
    footer = summary.to_row() | {"stages": scoring.stages.tolist(), "events": events}
    content = io.BytesIO()
    # Calibrated samples take at most 65,536 values, so a dictionary halves them.
    with pq.ParquetWriter(
        content, _SCHEMA, compression="zstd", write_statistics=False, write_page_checksum=True
    ) as writer:
        for name, channel in recording.channels.items():
            samples = pa.LargeListArray.from_arrays([0, len(channel.samples)], channel.samples)
            row = [[name], [channel.label], [channel.rate], [channel.unit], samples]
            writer.write_table(pa.table(row, schema=_SCHEMA))
        writer.add_key_value_metadata({FOOTER_KEY: json.dumps(versioned("night", footer))})
    file.write(content.getvalue())


def read_summary(file: Location) -> NightSummary:
    with _opened(file) as (_, footer):
        return NightSummary.from_row(footer)


def read_night(
    file: Location, channels: Sequence[str] | None = None
) -> tuple[NightSummary, Recording, Scoring]:
    """Reads the named channels only, or all of them."""
    with _opened(file) as (parquet, footer):
        summary = NightSummary.from_row(footer)
        signals = {
            name: _channel(parquet.read_row_group(position))
            for position, name in enumerate(summary.channels)
            if channels is None or name in channels
        }
    events = tuple(Event(**event) for event in footer["events"])
    recording = Recording(signals, summary.warnings, summary.simulated)
    return summary, recording, Scoring(summary.stages, summary.onset, events)


def _channel(row: pa.Table) -> Channel:
    samples = row["samples"][0].values.to_numpy()
    return Channel(samples, *(row[column][0].as_py() for column in ("rate", "unit", "label")))


@contextmanager
def _opened(file: Location) -> Iterator[tuple[pq.ParquetFile, dict[str, Any]]]:
    with file.open() as stream:
        try:
            parquet = pq.ParquetFile(stream, page_checksum_verification=True)
            footer = (parquet.metadata.metadata or {}).get(FOOTER_KEY, b"")
            yield parquet, parse_versioned("night", footer, file)
        except (pa.ArrowException, OSError) as error:
            # Arrow reports bad content as a plain OSError with no number.
            if isinstance(error, OSError) and (type(error) is not OSError or error.errno):
                raise
            raise SomnorayError(
                f"{file}: damaged ({str(error).strip()}). Delete it and ingest again."
            ) from error
