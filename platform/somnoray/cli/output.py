"""What a command prints on stdout: one JSON object, or a few lines for a person."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any

import typer

from somnoray.common.errors import SomnorayError

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object on stdout.")]


def emit(result: Mapping[str, Any], lines: Iterable[str], as_json: bool) -> None:
    from somnoray.common.progress import printable

    text = json.dumps(result, allow_nan=False) if as_json else printable("\n".join(lines))
    if text:
        print(text, flush=True)


def columns(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def report_mistake(mistake: SomnorayError, as_json: bool) -> None:
    from somnoray.common.progress import print_status

    print_status(f"Error: {mistake}")
    emit({"error": str(mistake)}, [], as_json)
