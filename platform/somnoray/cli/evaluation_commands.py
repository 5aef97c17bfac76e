"""Commands that test and compare what has been trained."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from enum import StrEnum
from typing import Annotated, Any

from typer import Argument, Option

from somnoray.cli.experiment_commands import describe_result
from somnoray.cli.output import AsJson, columns, emit
from somnoray.cli.shared_options import Assignments, Runs, SourceOption, Store

_Run = Annotated[str, Argument(help="A run's folder, as `run` or `evaluate` printed it.")]
_Phase = Annotated[str | None, Option(metavar="NAME", help="Take it as this tested phase left it.")]


class _Unit(StrEnum):
    person = "person"
    night = "night"
    epoch = "epoch"


def evaluate(
    bundle: Annotated[str, Argument(help="A bundle's folder, or `starter`.")],
    cohort: Annotated[str, Option(metavar="NAME", help="The cohort to test on.")],
    source: SourceOption = None,
    store: Store = "store",
    runs: Runs = "runs",
    by: Annotated[
        list[str] | None,
        Option(metavar="KEY", help="Also give metrics by this metadata. Repeatable."),
    ] = None,
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Test a trained model on every night of a cohort.

    \b
    Example:
      somnoray evaluate BUNDLE --cohort mesa --by severity --by sex
    """
    from somnoray.cluster.ray_cluster import RayCluster
    from somnoray.experiments.pipeline import Pipeline
    from somnoray.experiments.planner import Locations
    from somnoray.experiments.spec.overrides import parse_overrides
    from somnoray.scoring.named_models import locate_bundle

    overrides = {"evaluation.subgroups": by or []} | parse_overrides(assignments or ())
    with RayCluster() as cluster:
        pipeline = Pipeline(Locations.of(store, source, runs), cluster)
        result = pipeline.evaluate(locate_bundle(bundle), cohort, overrides)
    emit(asdict(result), describe_result(asdict(result)), as_json)


def compare(
    first: _Run,
    second: _Run,
    by: Annotated[_Unit, Option(help="What the bootstrap draws.")] = _Unit.person,
    first_phase: _Phase = None,
    second_phase: _Phase = None,
    seed: Annotated[int, Option(min=0)] = 0,
    as_json: AsJson = False,
) -> None:
    """Give the second run's metrics minus the first's, with paired 95 % intervals.

    \b
    Example:
      somnoray compare runs/utime-shhs1-* runs/fullsleepnet-shhs1-* --by night
    """
    from somnoray.common.storage import Location
    from somnoray.experiments.runs.compare_runs import compare_runs

    runs = (Location.of(first), Location.of(second))
    comparison = compare_runs(runs, (first_phase, second_phase), by.value, seed)
    emit(comparison, _describe(comparison), as_json)


def _describe(comparison: Mapping[str, Any]) -> Iterator[str]:
    from somnoray.common.html import format_interval, format_number, format_signed

    yield from (f"Note: {caveat}" for caveat in comparison["caveats"])
    yield "{epochs:,} epochs of {nights:,} shared night(s), drawn by {by}".format(**comparison)
    rows = [
        (
            name,
            format_number(cell["first"]),
            format_number(cell["second"]),
            format_signed(cell["difference"]),
            format_interval(cell["interval"]) + (" *" if cell["significant"] else ""),
        )
        for name, cell in comparison["metrics"].items()
    ]
    yield from columns([("", "First", "Second", "Difference", "Interval (* without 0)"), *rows])
