"""The `summary.csv` of a batch, with a row for each recording."""

import csv
import io
import re
from collections.abc import Sequence
from typing import Any

from somnoray.common.storage import Location
from somnoray.data.recordings.sleep_statistics import TITLES
from somnoray.scoring.batch.score_task import Outcome

SUMMARY = "summary.csv"
SIGNATURE = b'"file","status","csv",'
_COLUMNS = ["file", "status", "csv", "channels", "confidence", "good_signal_percent"]
_COLUMNS += [*TITLES, "warnings", "error"]
# Where a spreadsheet may start a cell, under any separator, with what it takes for a formula.
_FORMULA = re.compile(r"""(?:^|(?<=[;\t\r\n]))(?=[\s"]*[=+\-@])""")


def write_summary(target: Location, outcomes: Sequence[Outcome]) -> None:
    text = io.StringIO()
    table = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    table.writerow(_COLUMNS)
    for outcome in outcomes:
        status = "failed" if "error" in outcome else "scored"
        row = outcome | outcome.get("statistics", {}) | {"status": status}
        table.writerow([_cell(row.get(column)) for column in _COLUMNS])
    target.write(text.getvalue().encode(errors="backslashreplace"))


def _cell(value: Any) -> str | float:
    if isinstance(value, int | float):
        return round(value, 3)
    return _FORMULA.sub("'", " | ".join(value) if isinstance(value, list | tuple) else value or "")
