"""From a name in a spec to a part: Somnoray's own, an installed package's, or a user's file's."""

from collections.abc import Collection, Mapping
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Literal, Union

from pydantic import BeforeValidator, ValidationInfo

from somnoray.common.errors import OutageError, SomnorayError, suggest
from somnoray.common.settings import Settings
from somnoray.common.user_code.code import Code, is_reference
from somnoray.common.user_code.finders import Finder, UntrustedCodeError
from somnoray.common.user_code.user_part import PartName, UserPart

# Somnoray's own parts of one kind: each with the class of its keys, or names that have no keys.
Shipped = Mapping[str, type[Settings]] | Collection[str]
GROUPS = ("models", "views", "losses", "augmentations", "optimisers", "schedules")


def by_name(shipped: Shipped, user_part: type[UserPart], default: str = "") -> BeforeValidator:
    """For a field that holds a name, or a section whose `name` decides its other keys."""

    def choose(given: Any, info: ValidationInfo) -> Any:
        if isinstance(given, Settings):
            return given
        keys = given if isinstance(given, dict) else {"name": given}
        name = str(keys.get("name", default))
        if name not in shipped:
            return _user_part(user_part, keys, name, shipped, info.context)
        if isinstance(shipped, Mapping):
            return shipped[name].model_validate(keys)
        if len(keys) > 1:
            raise ValueError(f"'{name}' has no keys of its own. Give only its name.")
        return name

    classes = dict.fromkeys(shipped.values()) if isinstance(shipped, Mapping) else ()
    names = [Literal[tuple(shipped)]] if shipped else []
    as_written = Union[*names, *classes, PartName, user_part]  # type: ignore[valid-type]
    return BeforeValidator(choose, json_schema_input_type=as_written)


@cache
def registered(group: str) -> dict[str, list[EntryPoint]]:
    """The entry points of installed packages, by name. None is imported."""
    found: dict[str, list[EntryPoint]] = {}
    for entry in entry_points(group=f"somnoray.{group}"):
        if not is_reference(entry.name):
            found.setdefault(entry.name, []).append(entry)
    return found


def _user_part(
    kind: type[UserPart], keys: dict[str, Any], name: str, shipped: Shipped, finder: Finder | None
) -> UserPart:
    try:
        return kind.from_keys(keys, _find_code(kind, name, shipped, finder), finder)
    except (OutageError, UntrustedCodeError):
        raise
    except SomnorayError as error:
        raise ValueError(str(error)) from error  # So that the message gets the key's path.


def _find_code(kind: type[UserPart], name: str, shipped: Shipped, finder: Finder | None) -> Code:
    if is_reference(name):
        if not finder:
            raise ValueError(f"`name` is '{name}', and no code can be named here.")
        return finder.code(name)
    if entries := registered(kind.group).get(name):
        if len({entry.value for entry in entries}) > 1:
            rivals = " and ".join(sorted(entry.value for entry in entries))
            raise ValueError(f"'{name}' is registered as {rivals}. Write one of those instead.")
        return Code.installed(entries[0].module, entries[0].attr or "")
    library = kind.library_parts()
    for short, reference in library.items():
        if name.lower() in (short.lower(), reference.replace(":", ".").lower()):
            return Code.installed(*reference.split(":"))
    choices = [*shipped, *registered(kind.group), *library]
    raise ValueError(
        f"`name` is '{name}'. {suggest(name, choices)} Or name your own, as in my_file.py:Name or "
        "package.module:Name."
    )
