"""One night as one Parquet file: a row for each channel or array, and the rest in the footer."""

import io
import json
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from somnoray.common.digest import digest
from somnoray.common.errors import SomnorayError
from somnoray.common.format_versions import parse_versioned, versioned
from somnoray.common.storage import Location
from somnoray.data.cohorts.record import Metadata, Record
from somnoray.data.cohorts.record_reader import Night
from somnoray.data.recordings.recording import Channel, Recording
from somnoray.data.recordings.stages import Event, Scoring, Stages

FOOTER_KEY = b"somnoray"
_SCHEMA = pa.schema(
    {
        "name": pa.string(),
        "label": pa.string(),
        "rate": pa.float64(),
        "unit": pa.string(),
        "samples": pa.large_list(pa.float32()),
        "npy": pa.large_binary(),
    }
)


@dataclass(frozen=True, eq=False)
class NightSummary:
    """A stored night without its signals: enough to plan splits and sampling.

    `source` stamps the files that the night came from. `content` hashes its signals and scoring,
    and so is the same for a copy of those files. `second_stages` is empty without a second scorer.
    """

    record: str
    person: str
    channels: tuple[str, ...]
    arrays: tuple[str, ...]
    stages: Stages
    second_stages: Stages
    onset: float
    arousals: int
    metadata: Metadata
    good_shares: dict[str, float]
    simulated: bool
    warnings: tuple[str, ...]
    source: str
    content: str

    def to_row(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def from_row(cls, row: dict[str, Any]) -> "NightSummary":
        typed: dict[str, Any] = {key: tuple(row[key]) for key in ("channels", "arrays", "warnings")}
        typed |= {key: np.array(row[key], np.int8) for key in STAGE_FIELDS}
        return cls(**{field.name: row[field.name] for field in fields(cls)} | typed)


STAGE_FIELDS = ("stages", "second_stages")


def write_night(file: Location, record: Record, source: str, night: Night) -> None:
    summary, recording = _summarise(record, source, night), night.recording
    footer = summary.to_row() | {key: getattr(summary, key).tolist() for key in STAGE_FIELDS}
    footer["events"] = [asdict(event) for event in night.scoring.events]
    content = io.BytesIO()
    # Calibrated samples take at most 65,536 values, so a dictionary halves them.
    with pq.ParquetWriter(
        content, _SCHEMA, compression="zstd", write_statistics=False, write_page_checksum=True
    ) as writer:
        for name, channel in recording.channels.items():
            samples = pa.LargeListArray.from_arrays([0, len(channel.samples)], channel.samples)
            row = [[name], [channel.label], [channel.rate], [channel.unit], samples, [None]]
            writer.write_table(pa.table(row, schema=_SCHEMA))
        for name, array in recording.arrays.items():
            np.save(npy := io.BytesIO(), array, allow_pickle=False)
            writer.write_table(
                pa.Table.from_pylist([{"name": name, "npy": npy.getvalue()}], _SCHEMA)
            )
        writer.add_key_value_metadata({FOOTER_KEY: json.dumps(versioned("night", footer))})
    file.write(content.getvalue())


def _summarise(record: Record, source: str, night: Night) -> NightSummary:
    recording, scoring = night.recording, night.scoring
    second = np.zeros(0, np.int8) if night.second_stages is None else night.second_stages
    parts: list[object] = [scoring.stages.data, second.data, scoring.onset]
    parts.append([asdict(event) for event in scoring.events])
    for name, channel in recording.channels.items():
        parts += [name, channel.rate, channel.unit, channel.samples.data]
    for name, array in recording.arrays.items():
        parts += [name, np.ascontiguousarray(array).data]
    return NightSummary(
        record=record.name,
        person=record.person,
        channels=tuple(recording.channels),
        arrays=tuple(recording.arrays),
        stages=scoring.stages,
        second_stages=second,
        onset=scoring.onset,
        arousals=sum(event.kind == "arousal" for event in scoring.events),
        metadata=night.metadata,
        good_shares=night.good_shares,
        simulated=recording.simulated,
        warnings=(*recording.warnings, *scoring.warnings),
        source=source,
        content=digest(*parts),
    )


def read_summary(file: Location) -> NightSummary:
    with _open_parquet(file) as (_, footer):
        return NightSummary.from_row(footer)


def read_night(
    file: Location, names: Collection[str] | None = None
) -> tuple[NightSummary, Recording, Scoring]:
    """Reads the named channels and arrays only, or all of them."""
    with _open_parquet(file) as (parquet, footer):
        summary = NightSummary.from_row(footer)
        rows = {
            name: parquet.read_row_group(position)
            for position, name in enumerate([*summary.channels, *summary.arrays])
            if names is None or name in names
        }
    channels = {name: _channel(row) for name, row in rows.items() if name in summary.channels}
    arrays = {name: _array(row) for name, row in rows.items() if name in summary.arrays}
    events = tuple(Event(**event) for event in footer["events"])
    recording = Recording(channels, summary.warnings, summary.simulated, arrays)
    return summary, recording, Scoring(summary.stages, summary.onset, events)


def _channel(row: pa.Table) -> Channel:
    samples = row["samples"][0].values.to_numpy()
    return Channel(samples, *(row[column][0].as_py() for column in ("rate", "unit", "label")))


def _array(row: pa.Table) -> NDArray[Any]:
    return np.asarray(np.load(io.BytesIO(row["npy"][0].as_py()), allow_pickle=False))


@contextmanager
def _open_parquet(file: Location) -> Iterator[tuple[pq.ParquetFile, dict[str, Any]]]:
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
