"""Commands that look into one file. They import neither PyTorch nor Ray."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from typer import Argument

from somnoray.cli.output import AsJson, columns, emit
from somnoray.cli.shared_options import Codes, StageColumn, Units, reading_of


def inspect(
    file: Annotated[str, Argument(help="The path or URI of a recording or a scoring.")],
    units: Units = None,
    codes: Codes = None,
    stage_column: StageColumn = None,
    as_json: AsJson = False,
) -> None:
    """Show a file's channels, rates, units and duration, and what had to be repaired.

    \b
    Example:
      somnoray inspect night.edf
    """
    from somnoray.common.storage import Location
    from somnoray.data.cohorts.inspect_file import inspect_file

    reading = reading_of(units, codes=codes, stage_column=stage_column)
    found = inspect_file(Location.of(file), reading)
    emit(found, _describe_file(found), as_json)


def stats(
    scoring: Annotated[str, Argument(help="The path or URI of a scoring, in any format.")],
    codes: Codes = None,
    stage_column: StageColumn = None,
    as_json: AsJson = False,
) -> None:
    """Give the sleep statistics of a scoring, as the AASM defines them.

    \b
    Example:
      somnoray stats SC4001EC-Hypnogram.edf
    """
    from somnoray.common.storage import Location
    from somnoray.data.cohorts.inspect_file import read_any_scoring
    from somnoray.data.recordings.sleep_statistics import TITLES, sleep_statistics

    read = read_any_scoring(
        Location.of(scoring), reading_of(codes=codes, stage_column=stage_column)
    )
    figures = sleep_statistics(read)
    rows = [(TITLES[key], "–" if x is None else f"{round(x, 1):g}") for key, x in figures.items()]
    lines = [*columns(rows), *(f"Warning: {warning}" for warning in read.warnings)]
    emit({**figures, "warnings": read.warnings}, lines, as_json)


def _describe_file(found: Mapping[str, Any]) -> Iterator[str]:
    if found["channels"]:
        seconds = found["duration_s"]
        yield (
            f"{found['format']}, {len(found['channels'])} channel(s), {seconds:g} s "
            f"({seconds / 3600:.2f} h) from {found['start_time'] or 'an unknown time'}"
        )
        rows = [
            (one["label"], f"{one['rate']:g}", one["unit"], one["fault"] or one["name"] or "")
            for one in found["channels"]
        ]
        yield from columns([("Label", "Hz", "Unit", "Read as"), *rows])
        yield from (f"Derived: {name} is {label}" for name, label in found["derived"].items())
    if scoring := found["scoring"]:
        counts = scoring["stages"] | {"unscored": scoring["unscored"]} | scoring["events"]
        yield f"Scoring: {scoring['epochs']} epochs from {scoring['onset_s']:g} s"
        yield from columns([(name, str(count)) for name, count in counts.items()])
    yield from (f"Warning: {warning}" for warning in found["warnings"])
