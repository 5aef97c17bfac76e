"""Applies `--set key=value` to a spec's keys and values."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any

from somnoray.common.errors import SomnorayError
from somnoray.common.user_code.code import is_reference
from somnoray.common.yaml_files import parse_yaml

# Sections for which their name alone may stand.
_NAMED = ("model", "view", "loss", "optimiser", "schedule")


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    overrides = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals or not all(key.strip().split(".")):
            raise SomnorayError(
                f"--set {assignment}: write it as key=value, such as split.folds=5."
            )
        overrides[key.strip()] = parse_yaml(value, f"--set {key}")
    return overrides


def overridden(content: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with each dotted key set.

    In a list, a part of a key is a position, an item's `name`, or `*` for every item.
    """
    changed = copy.deepcopy(content)
    for key, value in overrides.items():
        _assign(changed, key.split("."), value, key)
    return changed


def _assign(holder: Any, path: list[str], value: Any, key: str) -> None:
    part, *rest = path
    if not isinstance(holder, dict | list):
        raise SomnorayError(
            f"--set {key}: what comes before '{part}' is the single value {holder!r}, "
            "which has no keys. Check the key."
        )
    places: list[Any] = _positions(holder, part, key) if isinstance(holder, list) else [part]
    for place in places:
        if not rest:
            holder[place] = copy.deepcopy(value)
            continue
        if isinstance(holder, dict) and holder.get(place) is None:
            holder[place] = {}
        if isinstance(holder[place], str) and (place in _NAMED or is_reference(holder[place])):
            holder[place] = {"name": holder[place]}
        _assign(holder[place], rest, value, key)


def _positions(items: list[Any], part: str, key: str) -> list[int]:
    positions = [
        position
        for position, item in enumerate(items)
        if part in ("*", str(position)) or (isinstance(item, dict) and item.get("name") == part)
    ]
    if not positions:
        raise SomnorayError(
            f"--set {key}: this is a list of {len(items)} item(s), and '{part}' is none of them. "
            "Give a position from 0, an item's name, or * for all."
        )
    return positions
