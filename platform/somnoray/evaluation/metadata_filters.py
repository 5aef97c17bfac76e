"""Choosing nights by their cohort and metadata."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import BeforeValidator

from somnoray.common.settings import one_or_several

NightMetadata = Mapping[str, str | float]


# For each key, the values of which a night must have one.
MetadataFilter = dict[str, Annotated[tuple[str, ...], BeforeValidator(one_or_several)]]


def metadata_text(metadata: NightMetadata, key: str) -> str:
    value = metadata.get(key, "unknown")
    return value if isinstance(value, str) else f"{value:g}"


def matches(metadata: NightMetadata, where: MetadataFilter) -> bool:
    return all(
        metadata_text(metadata, key).casefold() in map(str.casefold, values)
        for key, values in where.items()
    )
