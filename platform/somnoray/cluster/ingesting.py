"""Ingest, and other work that is done night by night, with Ray Data."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from somnoray.cluster.startup import Connection
from somnoray.cluster.tasks import in_order
from somnoray.cohorts.declaration import Cohort
from somnoray.errors import listed
from somnoray.locations import Location
from somnoray.progress import say, tracked
from somnoray.recordings.label_fit import is_misfit
from somnoray.reports.ingest_report import write_ingest_report
from somnoray.store.cohort_store import CohortStore
from somnoray.store.ingest import IngestResult, ingest

_Result = TypeVar("_Result")
_FAILURES_SHOWN = 10


def night_by_night(
    connection: Connection, title: str, tasks: Sequence[Callable[[], _Result]]
) -> list[_Result]:
    if not tasks:
        return []
    connection.open()
    say(f"{title} {len(tasks):,} night(s).")
    return list(tracked(in_order([[task] for task in tasks]), title, len(tasks)))


def ingest_cohort(
    connection: Connection, cohort: Cohort, source: Location, store: CohortStore
) -> IngestResult:
    result = ingest(cohort, source, store, partial(night_by_night, connection, "Ingesting"))
    write_ingest_report(cohort, result, store)
    for warning in result.warnings:
        say(f"Warning: {warning}")
    for record, reason in list(result.failures.items())[:_FAILURES_SHOWN]:
        say(f"Set aside {record}: {reason}")
    if misfits := [one.record for one in result.nights if any(map(is_misfit, one.warnings))]:
        say(f"Warning: the labels do not fit the signal in {listed(misfits)}.")
    warned = sum(bool(night.warnings) for night in result.nights)
    if result.failures or warned:
        say(
            f"Records set aside: {len(result.failures):,}. With repairs or warnings: {warned:,}. "
            f"See {store.report_html}"
        )
    return result
