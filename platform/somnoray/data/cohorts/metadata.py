"""Age, sex, AHI and the like, from a cohort's tables."""

import re
from collections.abc import Collection, Sequence

from somnoray.common.errors import SomnorayError, StorageError, short_list
from somnoray.common.storage import Location
from somnoray.common.text import decimal, normalised_name
from somnoray.data.cohorts.declaration import Table
from somnoray.data.cohorts.file_patterns import named_like
from somnoray.data.cohorts.record import Metadata, Record
from somnoray.data.recordings.input_limits import MAX_TABLE_BYTES
from somnoray.data.recordings.stage_codes import code_key
from somnoray.data.recordings.table_files import read_sheets

_NUMBERS = ("age", "ahi", "arousal_index")
_SEXES = {"f": "female", "female": "female", "w": "female", "m": "male", "male": "male"}
_SEVERITY_FROM_AHI = {"severe": 30, "moderate": 15, "mild": 5, "normal": 0}
_TITLE_ROWS = 20


def add_from_tables(
    records: Sequence[Record], tables: Sequence[Table], source: Location, paths: Collection[str]
) -> list[str]:
    """Adds metadata to the records, and returns warnings. Later tables override earlier ones."""
    warnings = []
    for table in tables:
        if not (versions := named_like(table.file, paths)):
            continue
        file = source / max(versions, key=lambda path: list(map(int, re.findall(r"\d+", path))))
        try:
            rows = _read_rows(file, table)
        except SomnorayError as error:
            # Without its people, a split would leak.
            if "person" in table.columns or isinstance(error, StorageError):
                raise
            warnings.append(f"A table was skipped. {error}")
            continue
        matches = [(record, rows.get(_key_of(record, table))) for record in records]
        for record, row in matches:
            record.metadata |= row or {}
            record.person = str(record.metadata.pop("person", record.person))
        if absent := [record.name for record, row in matches if row is None]:
            warnings.append(
                f"{len(absent)} of {len(records)} record(s) have no row in {file.name}: "
                f"{short_list(absent, most=4)}."
            )
    return warnings


def with_severity(metadata: Metadata) -> Metadata:
    """Adds the sleep apnea severity that the AHI implies, if there is an AHI."""
    if not isinstance(ahi := metadata.get("ahi"), float):
        return metadata
    severity = next(name for name, lowest in _SEVERITY_FROM_AHI.items() if ahi >= lowest)
    return metadata | {"severity": severity}


def _key_of(record: Record, table: Table) -> tuple[str, ...]:
    groups = record.groups | {"person": record.person}
    return tuple(code_key(template.format(**groups)) for template in table.key.values())


def _read_rows(file: Location, table: Table) -> dict[tuple[str, ...], Metadata]:
    for rows in read_sheets(file.read(limit=MAX_TABLE_BYTES), file.name):
        for header_index, header in enumerate(rows[:_TITLE_ROWS]):
            columns = {normalised_name(name): column for column, name in enumerate(header.cells)}
            if all(normalised_name(name) in columns for name in table.key):
                keys = [columns[normalised_name(name)] for name in table.key]
                wanted = {
                    name: columns.get(normalised_name(heading))
                    for name, heading in table.columns.items()
                }
                return {
                    tuple(code_key(row.cell(column)) for column in keys): {
                        name: value
                        for name, column in wanted.items()
                        if (value := _value(name, row.cell(column))) is not None
                    }
                    for row in rows[header_index + 1 :]
                }
    raise SomnorayError(f"{file.name}: has no column {' and '.join(table.key)}. Add it.")


def _value(name: str, text: str) -> str | float | None:
    if name == "sex":
        return _SEXES.get(text.casefold())
    if name not in _NUMBERS:
        return None if normalised_name(text) in ("", "n a", "nan") else text
    number = decimal(text)
    return number if number >= 0 else None
