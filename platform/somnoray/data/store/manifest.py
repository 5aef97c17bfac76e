"""The manifest: every night's summary in one small Parquet file."""

import io
import json
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.parquet as pq

from somnoray.common.format_versions import parse_versioned, versioned
from somnoray.common.storage import Location, MissingFileError
from somnoray.data.store.night_file import FOOTER_KEY, STAGE_FIELDS, NightSummary

_SCHEMA = pa.schema(
    {
        "record": pa.string(),
        "person": pa.string(),
        "channels": pa.list_(pa.string()),
        "arrays": pa.list_(pa.string()),
        "stages": pa.list_(pa.int8()),
        "second_stages": pa.list_(pa.int8()),
        "onset": pa.float64(),
        "arousals": pa.int64(),
        "metadata": pa.string(),
        "good_shares": pa.string(),
        "simulated": pa.bool_(),
        "warnings": pa.list_(pa.string()),
        "source": pa.string(),
        "content": pa.string(),
        "file_stamp": pa.string(),
    }
)
_JSON_FIELDS = ("metadata", "good_shares")


@dataclass(frozen=True)
class ManifestEntry:
    """A row of the manifest: a night's summary, and the stamp of the file that it came from."""

    night: NightSummary
    file_stamp: str


def read_manifest(file: Location) -> dict[str, ManifestEntry]:
    """The entries by record. A missing or damaged file has none, since it can be rebuilt."""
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
    for index, row in enumerate(table.drop_columns(list(STAGE_FIELDS)).to_pylist()):
        row |= {key: table[key][index].values.to_numpy() for key in STAGE_FIELDS}
        night = NightSummary.from_row(row | {key: json.loads(row[key]) for key in _JSON_FIELDS})
        entries[night.record] = ManifestEntry(night, row["file_stamp"])
    return entries


def write_manifest(file: Location, entries: dict[str, ManifestEntry]) -> None:
    rows = [entry.night.to_row() | {"file_stamp": entry.file_stamp} for entry in entries.values()]
    rows = [row | {key: json.dumps(row[key]) for key in _JSON_FIELDS} for row in rows]
    schema = _SCHEMA.with_metadata({FOOTER_KEY: json.dumps(versioned("manifest", {}))})
    content = io.BytesIO()
    table = pa.Table.from_pylist(rows, schema)
    pq.write_table(table, content, compression="zstd", write_page_checksum=True)
    file.write(content.getvalue())
