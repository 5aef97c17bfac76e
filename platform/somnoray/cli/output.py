"""What a command prints on stdout: one JSON object, or a few lines for a person."""

import json
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Annotated, Any, TextIO

import typer

from somnoray.common.errors import SomnorayError

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object on stdout.")]
_real_stdout: TextIO | None = None


@contextmanager
def only_the_result_on_stdout() -> Iterator[None]:
    """Whatever else is printed, as by a user's own code, goes to stderr."""
    global _real_stdout
    _real_stdout = sys.stdout
    with redirect_stdout(sys.stderr):
        yield


def emit(result: Mapping[str, Any], lines: Iterable[str], as_json: bool) -> None:
    from somnoray.common.progress import printable

    text = json.dumps(result, allow_nan=False) if as_json else printable("\n".join(lines))
    if text:
        print(text, file=_real_stdout, flush=True)


def columns(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def report_mistake(mistake: SomnorayError, as_json: bool) -> None:
    from somnoray.common.progress import print_status

    print_status(f"Error: {mistake}")
    emit({"error": str(mistake)}, [], as_json)
