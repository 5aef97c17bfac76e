"""Writes the docs' tables of spec keys from the JSON Schema: `make docs`.

A page asks for a section with `<!-- keys: split -->` and `<!-- end of keys -->`. The top of the
spec is `spec`, one architecture is `model[utime]`, and a user's is `model[own]`. A section that no
page asks for is listed in its parent's table, so every key stands in exactly one.
"""

import json
import re
from collections.abc import Collection, Iterator
from pathlib import Path

from somnoray.experiments.spec.json_schema import Schema, spec_schema

DOCS = Path(__file__).parents[1] / "docs"
_TABLE = re.compile(r"(<!-- keys: (\S+) -->\n).*?(<!-- end of keys -->)", re.DOTALL)


def updated_pages() -> dict[Path, str]:
    pages = {page: page.read_text() for page in sorted(DOCS.glob("*.md"))}
    asked = [match[2] for text in pages.values() for match in _TABLE.finditer(text)]
    schema, rows = spec_schema(), {path: list[str]() for path in asked}
    for table, row in _rows(schema, schema["$defs"], "", "spec", asked):
        rows[table].append(row)
    if wrong := [path for path in asked if not rows[path] or asked.count(path) > 1]:
        raise SystemExit(f"docs: the table of {wrong[0]} has no keys, or is asked for twice.")

    def fill(match: re.Match[str]) -> str:
        lines = ["| Key | Default | Meaning |", "|---|---|---|", *rows[match[2]]]
        return match[1] + "\n".join(["", *lines, "", match[3]])

    return {page: _TABLE.sub(fill, text) for page, text in pages.items()}


def _rows(
    section: Schema, definitions: Schema, prefix: str, table: str, asked: Collection[str]
) -> Iterator[tuple[str, str]]:
    """Each key's table and row."""
    for name, key in section["properties"].items():
        if "const" in key:  # The name of a model or a view, which the heading gives.
            continue
        path = prefix + name
        shown = path.removeprefix(f"{table}.")
        yield table, f"| `{shown}` | {_default(key)} | {key['description']} |"
        for suffix, inner in _sections(key, definitions):
            if inner is section:  # A schedule may hold schedules.
                continue
            inner_table = path + suffix if path + suffix in asked else table
            yield from _rows(inner, definitions, f"{path}{suffix}.", inner_table, asked)


def _sections(key: Schema, definitions: Schema) -> Iterator[tuple[str, Schema]]:
    """The sections that a key may hold, each with what its path adds to the key's."""
    if "$ref" in key:
        section = definitions[key["$ref"].rpartition("/")[2]]
        name = section["properties"].get("name", {}).get("const")
        name = "own" if section.get("additionalProperties") is True else name
        yield f"[{name}]" if name else "", section
    for option in key.get("anyOf", ()):
        yield from _sections(option, definitions)
    if isinstance(key.get("items"), dict):
        yield from _sections(key["items"], definitions)
    for values in (key.get("additionalProperties"), *key.get("patternProperties", {}).values()):
        if isinstance(values, dict):
            yield from ((".*", section) for _, section in _sections(values, definitions))


def _default(key: Schema) -> str:
    default = key.get("default")
    if default in (None, "", []) or isinstance(default, dict):
        return ""
    return "`" + json.dumps(default).replace('"', "") + "`"


if __name__ == "__main__":
    for page, text in updated_pages().items():
        page.write_text(text)
