"""Works out which column of a scoring table holds what, from its header or from its values."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise

from somnoray.errors import SomnorayError, listed
from somnoray.recordings.options import Reading
from somnoray.recordings.scoring import EPOCH_SECONDS, Stage
from somnoray.recordings.scorings.stage_codes import NoStagesError, code_key, is_number, named_stage
from somnoray.recordings.scorings.times import is_clock_time, is_time, read_seconds
from somnoray.recordings.tables import Row
from somnoray.text import folded

_ROLES = {
    "onset": r"(event |stage |epoch )?(onset|start|begin|from)( ?time)?|(clock |elapsed )?time"
    r"( ?stamp| of day)?|date ?time|elapsed|clock|seconds|heure( de debut)?|debut|temps"
    r"|(start|anfangs|uhr)?zeit|beginn|anfang",
    "duration": r"duration|dur|length|duree|dauer",
    "end": r"(end|stop|to)( ?time)?|(heure de )?fin|ende|endzeit",
    "epoch": r"(epoch|epoque|epoche)s?( (number|no|nr|num|index|id))?",
    "date": r"(start )?date|datum",
    "event": r"(event|annotation)s?( (name|type|label))?|description|label|trial type|value|type"
    r"|name|evenement|ereignis",
    "stage": r".*(stag|stade|stadi|hypno|schlafprofil|scorer|scoring).*|score|code|state|sleep",
}
_SECONDS_IN = {"s": 1, "sec": 1, "secs": 1, "seconds": 1, "ms": 1e-3, "msec": 1e-3}
_SECONDS_IN |= {"min": 60, "mins": 60, "minutes": 60, "h": 3600, "hours": 3600}
_UNIT = re.compile(rf"(.+?) (?:in )?({'|'.join(_SECONDS_IN)}|hh? mm ss.*)")
_UNITS_CELL = re.compile(rf"|{'|'.join(_SECONDS_IN)}|hh? mm ss.*")
_TITLE_WORD = re.compile(r"^sep=|stag|stad|hypno|scor|label|code|epoch|export|total|[:=]", re.I)
_PREAMBLE_ROWS = 200
# BOAS, the largest open BIDS sleep set, has the human consensus here beside a model's stages.
HUMAN_COLUMN = "stage hum"


@dataclass
class Columns:
    """`at` gives the column of each role, and `factors` the seconds in a column's unit."""

    body: list[Row]
    names: list[str] = field(default_factory=list)
    at: dict[str, int] = field(default_factory=dict)
    factors: dict[int, float] = field(default_factory=dict)
    only_stages: bool = True
    titles_skipped: int = 0

    def name(self, role: str) -> str:
        column = self.at[role]
        return self.names[column] if column < len(self.names) else ""

    def values(self, column: int) -> list[str]:
        return [row.cell(column) for row in self.body]


def find_columns(rows: list[Row], reading: Reading, origin: str) -> Columns:
    stated = set(reading.codes.meanings()) if reading.codes else set()
    columns = _by_header(rows, reading, stated) or _without_header(rows, stated)
    if not columns.body:
        raise NoStagesError.of(origin)
    roles = [_role(name) for name in columns.names]
    columns.at = {role: roles.index(role) for role in _ROLES if role in roles}
    columns.at["stage"] = _stage_column(columns, roles, reading, stated, origin)
    columns.only_stages = "event" not in roles[columns.at["stage"] :][:1]
    if not columns.at.keys() & {"onset", "epoch"}:
        _infer_times(columns, origin)
    return columns


def _role(name: str) -> str | None:
    plain = found[1] if (found := _UNIT.fullmatch(name)) else name
    return next((role for role, names in _ROLES.items() if re.fullmatch(names, plain)), None)


def _is_code(text: str, stated: set[str]) -> bool:
    key = code_key(text)
    return key in stated or named_stage(text) is not None or (is_number(key) and len(key) <= 2)


def _by_header(rows: list[Row], reading: Reading, stated: set[str]) -> Columns | None:
    wanted = folded(reading.stage_column or "")

    def merit(at: int) -> int:
        cells = [cell for cell in rows[at].cells if cell]
        if len(rows[at].cells) < 2 or any(is_time(x) or _is_code(x, stated) for x in cells):
            return 0
        roles = {"stage" if folded(x) == wanted else _role(folded(x[:60])) for x in cells} - {None}
        is_above_data = at + 1 < len(rows) and any(
            _is_code(cell, stated) for cell in rows[at + 1].cells
        )
        return 2 * len(roles) + is_above_data if len(roles) > 1 or is_above_data else 0

    at = max(range(min(len(rows), _PREAMBLE_ROWS)), key=merit)
    if not merit(at):
        return None
    header, body = rows[at], [row for row in rows[at + 1 :] if row.cells != rows[at].cells]
    names = [folded(cell[:60]) for cell in header.cells]
    units = [found[2] if (found := _UNIT.fullmatch(name)) else "" for name in names]
    if body and all(_UNITS_CELL.fullmatch(folded(cell)) for cell in body[0].cells):
        units = [folded(body[0].cell(column)) or unit for column, unit in enumerate(units)]
        body = body[1:]
    factors = {column: _SECONDS_IN.get(unit, 1) for column, unit in enumerate(units)}
    return Columns([row for row in body if not _is_comment(row)], names, factors=factors)


def _without_header(rows: list[Row], stated: set[str]) -> Columns:
    rows = [row for row in rows if not _is_comment(row)]
    if len(rows) == 1 and len(rows[0].cells) > 3:
        rows = [Row(rows[0].number, [cell]) for cell in rows[0].cells]
    is_list = 2 * sum(len(row.cells) == 1 for row in rows) > len(rows)

    def holds_data(row: Row) -> bool:
        """Taking an odd code for a title would shift every later stage, so short ones never are."""
        if _is_code(row.cells[0], stated):
            return True
        if not is_list:
            return (
                len(row.cells) > 1 and any(map(is_time, row.cells[:2])) and row.cells[0][-1:] != ":"
            )
        text = " ".join(row.cells)
        return len(text) <= 8 and " " not in text and not _TITLE_WORD.search(text)

    data = [at for at, row in enumerate(rows) if holds_data(row)]
    body = rows[data[0] : data[-1] + 1] if data else []
    return Columns(body, titles_skipped=len(rows) - len(body))


def _is_comment(row: Row) -> bool:
    return row.cells[0].startswith("#") and not re.fullmatch(r"#[A-Z/0]+[!?]?", row.cells[0])


def _stage_column(
    columns: Columns, roles: list[str | None], reading: Reading, stated: set[str], origin: str
) -> int:
    width = Counter(len(row.cells) for row in columns.body).most_common(1)[0][0]
    width = max(width, len(roles))
    roles = [*roles, *[None] * width][:width]
    if reading.stage_column:
        return _named_column(columns, reading.stage_column, width, origin)
    counts = {at: Counter(columns.values(at)) for at in range(width) if roles[at] in _OF_STAGES}
    filled = {at: max(1, values.total() - values[""]) for at, values in counts.items()}
    named = {
        at: sum(n for x, n in values.items() if _is_name(x, stated)) / filled[at]
        for at, values in counts.items()
    }
    coded = {
        at: sum(n for x, n in values.items() if x and _is_code(x, stated)) / filled[at]
        for at, values in counts.items()
    }
    # RemLogic repeats the current stage beside every event, so its events come first.
    choices = (
        [at for at in counts if roles[at] == "event" and named[at] >= 0.2][:1]
        or [at for at in counts if roles[at] == "stage" and named[at] > 0.5]
        or [at for at in counts if roles[at] == "stage" and coded[at] > 0.5]
        or [at for at in counts if named[at] > 0.5]
        or [at for at in counts if roles[at] == "event" and (named[at] or coded[at] > 0.5)][:1]
        or [
            at
            for at in counts
            if roles[at] is None and coded[at] > 0.5 and not _is_times(counts[at])
        ]
        or [at for at in counts if roles[at] == "stage" or width == 1]
    )
    if not choices:
        raise NoStagesError.of(origin, " in any column (--stage-column names one)")
    if HUMAN_COLUMN in columns.names:
        return columns.names.index(HUMAN_COLUMN)
    if len({tuple(map(code_key, columns.values(at))) for at in choices}) > 1:
        names = [columns.names[at] if at < len(columns.names) else str(at + 1) for at in choices]
        raise SomnorayError(
            f"{origin}: the columns {listed(names)} could each be the stages. Name one with "
            "--stage-column (in a spec, data.reading.stage_column)."
        )
    return choices[0]


_OF_STAGES = ("stage", "event", None)


def _is_name(text: str, stated: set[str]) -> bool:
    is_stated = code_key(text) in stated and not is_number(text)
    return is_stated or named_stage(text) not in (None, Stage.UNSCORED)


def _is_times(values: Counter[str]) -> bool:
    """Epoch numbers, onsets or durations, which in a short table look like codes."""
    numbers = [int(code_key(text)) for text in values if is_number(text)]
    counts_up = len(numbers) == values.total() > 1 and _rises(numbers, 1)
    return counts_up or (any(numbers) and not any(n % EPOCH_SECONDS for n in numbers))


def _rises(numbers: list[float] | list[int], step: float) -> bool:
    steps = [later - earlier for earlier, later in pairwise(numbers)]
    return all(one > 0 for one in steps) and 2 * steps.count(step) >= len(steps)


def _named_column(columns: Columns, wanted: str, width: int, origin: str) -> int:
    if folded(wanted) in columns.names:
        return columns.names.index(folded(wanted))
    if wanted.isdigit() and 1 <= int(wanted[:9]) <= width:
        return int(wanted) - 1
    raise SomnorayError(
        f"{origin}: has no column '{wanted}'. Give --stage-column a number from 1 to {width}"
        + (f" or one of: {listed(columns.names, 20)}." if columns.names else ".")
    )


def _infer_times(columns: Columns, origin: str) -> None:
    """Unnamed columns of times are an epoch number, or an onset with a duration or an end."""
    if columns.at.get("duration") is not None:
        return
    width = max(len(row.cells) for row in columns.body)
    timed = [
        at
        for at in range(width)
        if at != columns.at["stage"]
        and 2 * sum(map(is_time, columns.values(at))) > len(columns.body)
    ]
    if not timed or (columns.names and timed[0] > columns.at["stage"]):
        return
    clocks = [at for at in timed if any(map(is_clock_time, columns.values(at)))]
    first = (clocks or timed)[0]
    onsets = [] if clocks else _numbers(columns, first, origin)
    if len(onsets) > 1 and _rises(onsets, 1):
        columns.at["epoch"] = first
        return
    if first > columns.at["stage"] and onsets != sorted(set(onsets)):
        return
    columns.at["onset"] = first
    if first + 1 in clocks and columns.values(first + 1)[0] != "00:00:30":
        columns.at["end"] = first + 1
    elif first + 1 in timed:
        seconds = [] if clocks else _numbers(columns, first + 1, origin)
        are_ends = len(seconds) > 1 and all(b > a for a, b in zip(onsets, seconds, strict=False))
        tiles = any(
            a + b == c for a, b, c in zip(onsets[1:], seconds[1:], onsets[2:], strict=False)
        )
        columns.at["end" if are_ends and not tiles else "duration"] = first + 1


def _numbers(columns: Columns, column: int, origin: str) -> list[float]:
    texts = {row.number: row.cell(column) for row in columns.body if is_time(row.cell(column))}
    return list(read_seconds(texts, texts, f"{origin}, line").values())
