"""The manifest: every night's summary in one small Parquet file."""

import io
import json
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.parquet as pq

from somnoray.formats import parse_versioned, versioned
from somnoray.locations import Location, MissingFileError
from somnoray.store.night import FOOTER_KEY, NightSummary

_SCHEMA = pa.schema(
    {
        "record": pa.string(),
        "person": pa.string(),
        "channels": pa.list_(pa.string()),
        "stages": pa.list_(pa.int8()),
        "onset": pa.float64(),
        "simulated": pa.bool_(),
        "warnings": pa.list_(pa.string()),
        "source": pa.string(),
        "content": pa.string(),
        "file_stamp": pa.string(),
    }
)


@dataclass(frozen=True)
class Entry:
    night: NightSummary
    file_stamp: str


def read_manifest(file: Location) -> dict[str, Entry]:
    """Empty when the file is missing or damaged: the nights hold all that it does."""
    try:
        content = file.read()
    except MissingFileError:
        return {}
    try:
        table = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True).read()
    except (pa.ArrowException, OSError):
        return {}
    parse_versioned("manifest", (table.schema.metadata or {}).get(FOOTER_KEY, b""), file)
    entries = {}
    for row, stages in zip(table.drop_columns("stages").to_pylist(), table["stages"], strict=True):
        night = NightSummary.from_row(row | {"stages": stages.values.to_numpy()})
        entries[night.record] = Entry(night, row["file_stamp"])
    return entries


def write_manifest(file: Location, entries: dict[str, Entry]) -> None:
    rows = [entry.night.to_row() | {"file_stamp": entry.file_stamp} for entry in entries.values()]
    schema = _SCHEMA.with_metadata({FOOTER_KEY: json.dumps(versioned("manifest", {}))})
    content = io.BytesIO()
    table = pa.Table.from_pylist(rows, schema)
    pq.write_table(table, content, compression="zstd", write_page_checksum=True)
    file.write(content.getvalue())
