"""Choosing nights by their cohort and metadata."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator

Traits = Mapping[str, str | float]


def one_or_several(given: Any) -> Any:
    return given if isinstance(given, list | tuple | dict) or given is None else [given]


# For each key, the values of which a night must have one.
Where = dict[str, Annotated[tuple[str, ...], BeforeValidator(one_or_several)]]


def trait_text(traits: Traits, key: str) -> str:
    value = traits.get(key, "unknown")
    return value if isinstance(value, str) else f"{value:g}"


def matches(traits: Traits, where: Where) -> bool:
    return all(
        trait_text(traits, key).casefold() in map(str.casefold, values)
        for key, values in where.items()
    )
