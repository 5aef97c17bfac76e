"""Finds the probabilities of the stages that another tool wrote, in any order of columns."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from somnoray.common.text import decimal, normalised_name
from somnoray.data.recordings.reading_options import ReadingOptions
from somnoray.data.recordings.scoring_formats.table_header import role_of
from somnoray.data.recordings.stage_codes import AmbiguousCodesError, StageCodes, named_stage
from somnoray.data.recordings.stages import STAGE_NAMES, Stage
from somnoray.data.recordings.table_files import Row

# A row for each step and a column for each of STAGE_NAMES. Any scale; NaN where there is none.
Scores = NDArray[np.float64]
_STAGES = len(STAGE_NAMES)
_PROBABILITY_WORD = re.compile(r"\b(p|prob|probs|proba|probability|conf|confidence)\b")
_HEADER_ROWS = 50


def stage_columns(headings: Sequence[str]) -> list[int] | None:
    """The column of each stage, if each has one under a heading such as `WAKE` or `p_N1`."""
    names = (_PROBABILITY_WORD.sub("", normalised_name(text[:60])).strip() for text in headings)
    stages = [named_stage(name) for name in names]
    if any(stages.count(Stage[name]) != 1 for name in STAGE_NAMES):
        return None
    return [stages.index(Stage[name]) for name in STAGE_NAMES]


def from_numbered_columns(matrix: ArrayLike, codes: StageCodes | None, origin: str) -> Scores:
    """Orders five columns without headings. `codes` gives the stage of each, from 0."""
    meanings = codes.meanings() if codes else {}
    stages = [meanings.get(str(column)) for column in range(_STAGES)]
    if any(Stage[name] not in stages for name in STAGE_NAMES):
        raise AmbiguousCodesError(
            f"{origin}: its {_STAGES} columns of probabilities have no names, and tools differ in "
            "their order. State it: --codes aasm (W, N1, N2, N3, REM), or in full by the columns' "
            "numbers, such as --codes N1=0,N2=1,N3=2,REM=3,W=4."
        )
    return np.asarray(matrix, np.float64)[:, [stages.index(Stage[name]) for name in STAGE_NAMES]]


def likeliest_labels(scores: Scores) -> list[str]:
    is_staged = np.isfinite(scores).all(axis=1) & (scores != scores[:, :1]).any(axis=1)
    names = np.array([*STAGE_NAMES, "?"], object)
    return list(names[np.where(is_staged, scores.argmax(axis=1), -1)])


def split_off_probabilities(
    rows: list[Row], reading: ReadingOptions, origin: str
) -> tuple[list[Row], dict[int, tuple[float, ...]]]:
    """The rows as a table with a column of stages, and each line's probabilities, if any."""
    for position, header in enumerate(rows[:_HEADER_ROWS]):
        if columns := stage_columns(header.cells):
            body = [row for row in rows[position + 1 :] if row.cells != header.cells]
            scores = _numbers(body, columns)
            if not np.isnan(scores).all():
                break
    else:
        body = [row for row in rows if not row.cells[0].startswith("#")]
        if not _is_bare_matrix(body):
            return rows, {}
        header, columns = Row(0, [""] * _STAGES), list(range(_STAGES))
        scores = from_numbered_columns(_numbers(body, columns), reading.codes, origin)
    # Their headings would pass for a row of stages, and their numbers for times.
    headings = _emptied(header, columns).cells
    body = [_emptied(row, columns) for row in body]
    by_line = {row.number: tuple(values) for row, values in zip(body, scores.tolist(), strict=True)}
    if not (reading.stage_column or _has_stages(headings, body)):
        headings = ["stage", *headings]
        labelled = zip(body, likeliest_labels(scores), strict=True)
        body = [Row(row.number, [label, *row.cells]) for row, label in labelled]
    return [Row(header.number, headings), *body], by_line


def _emptied(row: Row, columns: Sequence[int]) -> Row:
    cells = ["" if column in columns else text for column, text in enumerate(row.cells)]
    return Row(row.number, cells)


def _numbers(rows: list[Row], columns: Sequence[int]) -> Scores:
    values = [[decimal(row.cell(column)) for column in columns] for row in rows]
    return np.array(values).reshape(-1, len(columns))


def _is_bare_matrix(rows: list[Row]) -> bool:
    if not rows or any(len(row.cells) != _STAGES for row in rows):
        return False
    sums = _numbers(rows, range(_STAGES)).sum(axis=1)
    return bool(np.mean(np.abs(sums - 1) < 0.05) > 0.5)


def _has_stages(headings: list[str], body: list[Row]) -> bool:
    return any(
        role_of(normalised_name(heading[:60])) == "stage"
        or any(named_stage(row.cell(column)) not in (None, Stage.UNSCORED) for row in body)
        for column, heading in enumerate(headings)
    )
