"""Scorings as tables: a label a line, onsets and durations, RemLogic, Noxturnal, BIDS, xlsx."""

from dataclasses import replace
from itertools import accumulate, pairwise

from somnoray.errors import SomnorayError
from somnoray.recordings.clock import DAY_SECONDS, Clock
from somnoray.recordings.options import Reading
from somnoray.recordings.scoring import EPOCH_SECONDS, Mark
from somnoray.recordings.scorings.columns import HUMAN_COLUMN, Columns, find_columns
from somnoray.recordings.scorings.marks import assemble
from somnoray.recordings.scorings.parsed import ParsedScoring
from somnoray.recordings.scorings.stage_codes import (
    AASM,
    NoStagesError,
    code_key,
    is_number,
    named_stage,
)
from somnoray.recordings.scorings.times import (
    is_clock_time,
    is_time,
    lacks_seconds,
    read_clock_times,
    read_seconds,
)
from somnoray.recordings.tables import Row, read_sheets

_HUMAN_CODES = AASM.changed(unscored=("8",))
_NO_VALUE = ("", "n a", "na", "nan")
_ByLine = dict[int, float]


def read_table(content: bytes, reading: Reading, origin: str) -> ParsedScoring:
    """Of a workbook, the first sheet that holds stages."""
    absence = NoStagesError.of(origin)
    for rows in read_sheets(content, origin):
        try:
            columns = find_columns(rows, reading, origin)
            if columns.name("stage") == HUMAN_COLUMN:
                reading = reading.changed(codes=reading.codes or _HUMAN_CODES)
            if columns.at.keys() & {"onset", "epoch", "duration"}:
                return _TimedTable(columns, origin).read(reading)
            return _read_list(columns, reading, origin)
        except NoStagesError as error:
            absence = error
    raise absence


def _read_list(columns: Columns, reading: Reading, origin: str) -> ParsedScoring:
    parsed = ParsedScoring.of_list(columns.values(columns.at["stage"]), reading.codes, origin)
    if columns.titles_skipped:
        parsed = parsed.warned(
            f"Skipped {columns.titles_skipped} line(s) of text around the stages."
        )
    steps = [later.number - earlier.number for earlier, later in pairwise(columns.body)]
    if blanks := sum(step > min(steps) for step in steps):
        parsed = parsed.warned(f"Skipped blank lines in {blanks} place(s); they are not epochs.")
    return parsed


class _TimedTable:
    def __init__(self, columns: Columns, origin: str) -> None:
        self._columns = columns
        self._origin = origin
        self._where = f"{origin}, line"
        self._timed_by = next(role for role in ("onset", "epoch", "duration") if role in columns.at)
        self._stage_lines = {
            row.number for row in columns.body if _is_stage(row.cell(columns.at["stage"]))
        }
        # A stage without a time stays, and is refused below. Anything else is a note or a total.
        self._rows = [
            row
            for row in columns.body
            if is_time(self._cell(row, self._timed_by))
            or (row.number in self._stage_lines and not _is_total(row))
        ]
        if not self._rows:
            raise NoStagesError.of(origin)

    def read(self, reading: Reading) -> ParsedScoring:
        onsets, clock = self._onsets()
        durations = self._durations(onsets, clock)
        marks = []
        for row in self._rows:
            stage, times = self._cell(row, "stage"), (onsets[row.number], durations.get(row.number))
            if code_key(stage) in _NO_VALUE and self._cell(row, "event"):
                marks.append(Mark(self._cell(row, "event"), *times))
            else:
                marks.append(Mark(stage, *times, is_stage=self._columns.only_stages))
        parsed = assemble(marks, reading, self._origin)
        if skipped := len(self._columns.body) - len(self._rows):
            parsed = parsed.warned(f"Skipped {skipped} line(s) without a time.")
        return replace(parsed, clock=clock, by_clock=clock is not None)

    def _cell(self, row: Row, role: str) -> str:
        return row.cell(self._columns.at.get(role))

    def _texts(self, role: str) -> dict[int, str]:
        texts = {row.number: self._cell(row, role) for row in self._rows}
        if role == self._timed_by:
            return texts
        return {line: text for line, text in texts.items() if code_key(text) not in _NO_VALUE}

    def _seconds(self, role: str) -> _ByLine:
        factor = self._columns.factors.get(self._columns.at[role], 1)
        seconds = read_seconds(self._texts(role), self._stage_lines, self._where)
        return {line: value * factor for line, value in seconds.items()}

    def _onsets(self) -> tuple[_ByLine, Clock | None]:
        if self._timed_by == "duration":
            lengths = self._seconds("duration")
            return dict(zip(lengths, accumulate(lengths.values(), initial=0), strict=False)), None
        if self._timed_by == "epoch":
            numbers = self._seconds("epoch")
            first = min(1, *numbers.values())
            return {line: (n - first) * EPOCH_SECONDS for line, n in numbers.items()}, None
        texts = self._texts("onset")
        if not any(map(is_clock_time, texts.values())) or self._is_elapsed(texts):
            return self._seconds("onset"), None
        if all(map(lacks_seconds, texts.values())):
            raise SomnorayError(
                f"{self._origin}: times such as '{next(iter(texts.values())):.40}' have no "
                "seconds, which spreadsheets drop on saving. Use the original export."
            )
        dated = {r.number: f"{self._cell(r, 'date')} {texts[r.number]}".strip() for r in self._rows}
        return read_clock_times(dated, self._where)

    def _is_elapsed(self, texts: dict[int, str]) -> bool:
        """00:12:30 may be a time of day, or the time since the start."""
        name, first = self._columns.name("onset"), next(iter(texts.values()))
        if "date" in self._columns.at or "clock" in name or name == "time hh mm ss":
            return False
        return ":" in first and (
            not first.strip("0:.,") or ("elapsed" in name and not first.strip("0123456789:.,"))
        )

    def _durations(self, onsets: _ByLine, clock: Clock | None) -> _ByLine:
        if "duration" in self._columns.at:
            return self._seconds("duration")
        if self._timed_by == "epoch":
            return dict.fromkeys(onsets, EPOCH_SECONDS)
        if "end" not in self._columns.at or not self._texts("end"):
            return {}
        if clock is None:
            return {line: end - onsets[line] for line, end in self._seconds("end").items()}
        ends, first_end = read_clock_times(self._texts("end"), self._where)
        lead = first_end.seconds - clock.seconds
        return {line: (end + lead - onsets[line]) % DAY_SECONDS for line, end in ends.items()}


def _is_stage(label: str) -> bool:
    return named_stage(label) is not None or is_number(label)


def _is_total(row: Row) -> bool:
    return any(code_key(cell).startswith(("total", "sum", "gesamt")) for cell in row.cells)
