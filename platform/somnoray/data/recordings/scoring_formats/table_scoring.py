"""Scorings as tables: a label per line, onsets and durations, RemLogic, Noxturnal, BIDS, xlsx."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from itertools import accumulate, pairwise

from somnoray.common.errors import SomnorayError, short_list
from somnoray.common.text import normalised_name
from somnoray.data.recordings.clock import DAY_SECONDS, Clock
from somnoray.data.recordings.reading_options import ReadingOptions
from somnoray.data.recordings.scoring_formats.annotations import assemble
from somnoray.data.recordings.scoring_formats.parsed_scoring import ParsedScoring
from somnoray.data.recordings.scoring_formats.stage_column import HUMAN_COLUMN, find_stage_column
from somnoray.data.recordings.scoring_formats.stage_probabilities import split_off_probabilities
from somnoray.data.recordings.scoring_formats.table_header import Table, find_table
from somnoray.data.recordings.scoring_formats.time_columns import find_time_columns
from somnoray.data.recordings.scoring_formats.time_values import (
    is_clock_time,
    is_time,
    lacks_seconds,
    read_clock_times,
    read_seconds,
)
from somnoray.data.recordings.stage_codes import (
    AASM,
    NoStagesError,
    code_key,
    is_code,
    is_number,
    marks_no_stage,
    named_stage,
)
from somnoray.data.recordings.stages import EPOCH_SECONDS, Mark, Stage
from somnoray.data.recordings.table_files import Row

_HUMAN_CODES = AASM.changed(unscored=("8",))
_NO_VALUE = ("", "n a", "na", "nan")
_TIME_ROLES = ("onset", "epoch", "duration", "end")
_EPOCH_LENGTH = re.compile(
    r"(?:epoch ?(?:length|duration|size)|epochen(?:lange|dauer)|duree d\D{1,6}epoques?)"
    r"(?: in)?(?: s| sec| seconds)? (\d\d?)(?: ?s.*| 0+\b.*)?"
)
_SUMMARY_COLUMN = re.compile(r"\b(min|mins|minutes|percent|percentage|total|tst|count)\b")
_TITLE_ROWS = 50
_ByLine = dict[int, float]
_Probabilities = dict[int, tuple[float, ...]]


def read_table(sheets: Iterable[list[Row]], reading: ReadingOptions, origin: str) -> ParsedScoring:
    """Reads the first sheet that holds stages."""
    absence = NoStagesError.of(origin)
    for rows in sheets:
        try:
            parsed = _read_sheet(rows, reading, origin)
        except NoStagesError as error:
            absence = error
        else:
            # The length of a tool's list shows its step.
            if not (reading.of_another_tool and parsed.by_count):
                _check_epoch_length(rows[:_TITLE_ROWS], origin)
            return parsed
    raise absence


def _read_sheet(rows: list[Row], reading: ReadingOptions, origin: str) -> ParsedScoring:
    stated = reading.codes.meanings() if reading.codes else {}
    probabilities: _Probabilities = {}
    if reading.of_another_tool:
        rows, probabilities = split_off_probabilities(rows, reading, origin)
    table = find_table(rows, stated, reading.stage_column)
    if not table.body:
        raise NoStagesError.of(origin)
    stage = find_stage_column(table, stated, reading.stage_column, origin)
    columns = find_time_columns(table, stage, origin) | {"stage": stage}
    if table.name(stage) == HUMAN_COLUMN:
        reading = reading.changed(codes=reading.codes or _HUMAN_CODES)
    if _is_summary(table, columns):
        raise NoStagesError.of(origin, ", only their totals")
    if "record" in columns:
        _check_one_night(table, columns["record"], origin)
    if columns.keys() & _TIME_ROLES and not (reading.of_another_tool and _is_list(table, columns)):
        return _TimedTable(table, columns, origin).read(reading, probabilities)
    parsed = _read_list(table, stage, reading, origin)
    if not probabilities:
        return parsed
    return parsed.with_probabilities([probabilities[row.number] for row in table.body])


def _is_list(table: Table, columns: dict[str, int]) -> bool:
    """Whether the rows have only pandas' index, which says nothing of when they start or last."""
    index = list(map(str, range(len(table.body))))
    return columns.keys() & _TIME_ROLES == {"epoch"} and table.values(columns["epoch"]) == index


def _is_summary(table: Table, columns: dict[str, int]) -> bool:
    """Whether this is a report's table of totals, with a row for each stage."""
    stages = [
        stage for stage in map(named_stage, table.values(columns["stage"])) if stage is not None
    ]
    return (
        not columns.keys() & {"onset", "epoch"}
        and len(stages) == len(set(stages)) >= 4
        and any(map(_SUMMARY_COLUMN.search, table.names))
    )


def _check_one_night(table: Table, column: int, origin: str) -> None:
    nights = sum(count > 1 for count in Counter(filter(None, table.values(column))).values())
    if nights > 1:
        raise SomnorayError(
            f"{origin}: by its column '{table.name(column)}', it holds {nights} nights. "
            "Give each a file of its own."
        )


def _check_epoch_length(rows: list[Row], origin: str) -> None:
    for row in rows:
        match = _EPOCH_LENGTH.fullmatch(normalised_name(" ".join(row.cells)[:100]))
        if match and int(match[1]) not in (0, EPOCH_SECONDS):
            raise SomnorayError(
                f"{origin}, line {row.number}: epochs last {match[1]} s, and only "
                f"{EPOCH_SECONDS} s epochs can be read. Export the scoring with those."
            )


def _read_list(table: Table, stage: int, reading: ReadingOptions, origin: str) -> ParsedScoring:
    labels = table.values(stage)
    if reading.of_another_tool and not table.names and _is_heading(labels, reading):
        labels = labels[1:]
    parsed = ParsedScoring.of_list(labels, reading, origin)
    if len(table.roles) > 1 and _are_runs(labels):
        raise SomnorayError(
            f"{origin}: no stage follows itself, so its rows are not epochs, and no column is "
            f"known to give their times. Use the headings {short_list(_TIME_ROLES)}."
        )
    is_odd = parsed.scoring.stages[0] == Stage.UNSCORED and not is_code(labels[0], ())
    if is_odd and not table.names and labels.count(labels[0]) == 1:
        parsed = parsed.warned(f"'{labels[0]:.20}' is the first epoch. Remove it if it is a title.")
    if table.titles_skipped:
        parsed = parsed.warned(f"Skipped {table.titles_skipped} line(s) of text around the stages.")
    steps = [later.number - earlier.number for earlier, later in pairwise(table.body)]
    usual = min(steps, default=1)
    if blanks := sum(step > usual for step in steps):
        parsed = parsed.warned(f"Skipped blank lines in {blanks} place(s); they are not epochs.")
    return parsed


def _is_heading(labels: list[str], reading: ReadingOptions) -> bool:
    """Whether the first label names the column, as `YASA` does."""
    first, stated = labels[0], reading.codes.meanings() if reading.codes else {}
    is_word = not (is_code(first, stated) or marks_no_stage(first) or is_number(first))
    return is_word and labels.count(first) == 1


def _are_runs(labels: list[str]) -> bool:
    """Whether each label stands for a run of epochs. No night changes stage with every epoch."""
    return len(labels) >= 12 and all(earlier != later for earlier, later in pairwise(labels))


class _TimedTable:
    """Reads a table whose rows have times. `columns` gives the column of each role."""

    def __init__(self, table: Table, columns: dict[str, int], origin: str) -> None:
        self._table = table
        self._columns = columns
        self._origin = origin
        self._where = f"{origin}, line"
        self._warnings: tuple[str, ...] = ()
        self._timed_by = next(role for role in _TIME_ROLES if role in columns)
        self._stage_lines = {
            row.number for row in table.body if _is_stage(row.cell(columns["stage"]))
        }
        # A stage without a time stays, and is refused below. Anything else is a note or a total.
        self._rows = [
            row
            for row in table.body
            if is_time(self._cell(row, self._timed_by))
            or (row.number in self._stage_lines and not _is_total(row))
        ]
        if not self._rows:
            raise NoStagesError.of(origin)

    def read(self, reading: ReadingOptions, probabilities: _Probabilities) -> ParsedScoring:
        onsets, clock = self._onsets()
        durations = self._durations(onsets, clock)
        if clock and clock.is_unix_epoch:
            onsets, clock = {line: onset + clock.seconds for line, onset in onsets.items()}, None
        only_stages = "event" not in self._table.roles[self._columns["stage"] :][:1]
        marks = []
        for row in self._rows:
            stage, times = self._cell(row, "stage"), (onsets[row.number], durations.get(row.number))
            if code_key(stage) in _NO_VALUE and self._cell(row, "event"):
                marks.append(Mark(self._cell(row, "event"), *times))
            else:
                marks.append(Mark(stage, *times, only_stages, probabilities.get(row.number)))
        parsed = assemble(marks, reading, self._origin).warned(*self._warnings)
        if skipped := len(self._table.body) - len(self._rows):
            parsed = parsed.warned(f"Skipped {skipped} line(s) without a time.")
        return replace(parsed, clock=clock, by_clock=clock is not None)

    def _cell(self, row: Row, role: str) -> str:
        return row.cell(self._columns.get(role))

    def _texts(self, role: str) -> dict[int, str]:
        texts = {row.number: self._cell(row, role) for row in self._rows}
        if role == self._timed_by:
            return texts
        return {line: text for line, text in texts.items() if code_key(text) not in _NO_VALUE}

    def _numbers(self, role: str) -> _ByLine:
        return read_seconds(self._texts(role), self._stage_lines, self._where)

    def _seconds(self, role: str) -> _ByLine:
        factor = self._table.factors.get(self._columns[role], 1)
        return {line: value * factor for line, value in self._numbers(role).items()}

    def _onsets(self) -> tuple[_ByLine, Clock | None]:
        if self._timed_by == "duration":
            lengths = self._seconds("duration")
            return dict(zip(lengths, accumulate(lengths.values(), initial=0), strict=False)), None
        if self._timed_by == "end":
            return self._onsets_from_ends(), None
        if self._timed_by == "epoch":
            return self._onsets_from_epochs("epoch"), None
        texts = self._texts("onset")
        if self._table.factors.get(self._columns["onset"]) == EPOCH_SECONDS:
            return self._onsets_from_epochs("onset"), None
        if not any(map(is_clock_time, texts.values())) or self._is_elapsed(texts):
            return self._seconds("onset"), None
        if all(map(lacks_seconds, texts.values())):
            raise SomnorayError(
                f"{self._origin}: times such as '{next(iter(texts.values())):.40}' have no "
                "seconds, which spreadsheets drop on saving. Use the original export."
            )
        dated = {
            row.number: f"{self._cell(row, 'date')} {texts[row.number]}".strip()
            for row in self._rows
        }
        onsets, clock, self._warnings = read_clock_times(dated, self._where)
        return onsets, clock

    def _onsets_from_ends(self) -> _ByLine:
        if any(map(is_clock_time, self._texts("end").values())):
            raise SomnorayError(f"{self._origin}: says when stages end only. Add a column `onset`.")
        ends = self._seconds("end")
        return dict(zip(ends, [0, *ends.values()], strict=False))

    def _onsets_from_epochs(self, role: str) -> _ByLine:
        numbers = self._numbers(role)
        # Some tables name an epoch by the second at which it starts.
        if len(numbers) > 2 and not any(epoch % EPOCH_SECONDS for epoch in numbers.values()):
            return numbers
        first = min(1, *numbers.values())
        return {line: (epoch - first) * EPOCH_SECONDS for line, epoch in numbers.items()}

    def _is_elapsed(self, texts: dict[int, str]) -> bool:
        """Whether times such as 00:12:30 count from the start, and are not times of day."""
        name, first = self._table.name(self._columns["onset"]), next(iter(texts.values()))
        if "date" in self._columns or "clock" in name or name == "time hh mm ss":
            return False
        return ":" in first and (
            not first.strip("0:.,") or ("elapsed" in name and not first.strip("0123456789:.,"))
        )

    def _durations(self, onsets: _ByLine, clock: Clock | None) -> _ByLine:
        if "duration" in self._columns:
            return self._seconds("duration")
        if self._timed_by == "epoch":
            if "last epoch" in self._columns:
                return self._epoch_spans("epoch", "last epoch")
            are_runs = _are_runs([self._cell(row, "stage") for row in self._rows])
            return {} if are_runs else dict.fromkeys(onsets, EPOCH_SECONDS)
        if "end" not in self._columns or not self._texts("end"):
            return {}
        if (
            "onset" in self._columns
            and self._table.factors.get(self._columns["end"]) == EPOCH_SECONDS
        ):
            return self._epoch_spans("onset", "end")
        if clock is None:
            return {line: end - onsets[line] for line, end in self._seconds("end").items()}
        ends, first_end, _ = read_clock_times(self._texts("end"), self._where)
        lead = first_end.seconds - clock.seconds
        return {line: (end + lead - onsets[line]) % DAY_SECONDS for line, end in ends.items()}

    def _epoch_spans(self, first_role: str, last_role: str) -> _ByLine:
        """Each run's seconds. Its last epoch belongs to it, unless the next run starts there."""
        firsts, lasts = self._numbers(first_role), self._numbers(last_role)
        lines = [line for line in lasts if line in self._stage_lines]
        included = not any(lasts[line] == firsts[later] for line, later in pairwise(lines))
        return {
            line: (epoch + included - firsts[line]) * EPOCH_SECONDS for line, epoch in lasts.items()
        }


def _is_stage(label: str) -> bool:
    return named_stage(label) is not None or is_number(label)


def _is_total(row: Row) -> bool:
    return any(code_key(cell).startswith(("total", "sum", "gesamt")) for cell in row.cells)
