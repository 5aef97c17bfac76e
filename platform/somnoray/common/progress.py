"""Progress on stderr: bars in a terminal, plain lines in a log."""

import time
from collections.abc import Iterable, Iterator
from functools import cache
from types import TracebackType
from typing import Self, TypeVar

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TextColumn,
    TimeRemainingColumn,
)

_Item = TypeVar("_Item")
_SECONDS_BETWEEN_LOG_LINES = 30
_console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def print_status(message: str) -> None:
    _console.print(printable(message))


@cache
def warn_once(message: str) -> None:
    """For a check that a study makes of each of its variants and trials."""
    print_status(f"Warning: {message}")


def printable(text: str) -> str:
    """Labels and file names may hold control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


class Bar:
    def __init__(self) -> None:
        self._progress = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TimeRemainingColumn(),
            console=_console,
            transient=True,
            disable=not _console.is_terminal,
            redirect_stdout=False,
        )
        self._task = self._progress.add_task("Starting", total=None)
        self._title = ""
        self._logged_at = time.monotonic()

    def show(self, title: str, done: int, total: int) -> None:
        if title != self._title:
            self._title = title
            self._logged_at = time.monotonic()
            self._progress.reset(self._task, total=total, description=printable(title))
        self._progress.update(self._task, completed=done)
        overdue = time.monotonic() - self._logged_at > _SECONDS_BETWEEN_LOG_LINES
        if overdue and not _console.is_terminal:
            self._logged_at = time.monotonic()
            print_status(f"{title}: {done} of {total}")

    def __enter__(self) -> Self:
        if _console.is_terminal:
            self._progress.start()
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if _console.is_terminal:
            self._progress.stop()


def tracked(items: Iterable[_Item], title: str, total: int) -> Iterator[_Item]:
    with Bar() as bar:
        bar.show(title, 0, total)
        for done, item in enumerate(items, start=1):
            bar.show(title, done, total)
            yield item
