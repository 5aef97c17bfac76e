"""Commands that make, fetch and ingest cohorts."""

from typing import Annotated

import typer
from typer import Option

from somnoray.cli.output import AsJson, emit
from somnoray.cli.shared_options import (
    Codes,
    CohortName,
    Source,
    StageColumn,
    Store,
    Target,
    Units,
    reading_of,
)


def simulate(
    cohort: CohortName,
    folder: Target,
    nights: Annotated[int, Option(help="How many nights.")] = 12,
    hours: Annotated[float, Option(help="The length of each.")] = 4,
    seed: Annotated[int, Option(min=0, help="The same seed gives the same nights.")] = 0,
    as_json: AsJson = False,
) -> None:
    """Write simulated records in a cohort's own layout.

    \b
    Example:
      somnoray simulate shhs1 nights --nights 20 --hours 8
    """
    from somnoray.common.storage import Location
    from somnoray.data.cohorts.declaration import Cohort
    from somnoray.data.simulator.simulate_cohort import simulate_cohort

    declared, target = Cohort.load(cohort), Location.of(folder)
    records = simulate_cohort(declared, target, nights, hours, seed)
    result = {"cohort": declared.name, "folder": target.uri, "records": records}
    emit(result, [f"Wrote {len(records)} simulated night(s) to {target}"], as_json)


def fetch(
    cohort: CohortName,
    folder: Target,
    limit: Annotated[int | None, Option(min=1, help="Take only the first so many records.")] = None,
    jobs: Annotated[int, Option(min=1, max=32, help="Files to download at once.")] = 4,
    mirror: Annotated[
        str | None, Option(metavar="URL", help="Download from this copy of the cohort.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Download an open cohort, checked against its published checksums.

    The same command again goes on from where it stopped. For a cohort that needs an agreement, it
    says how to get it.

    \b
    Example:
      somnoray fetch sleep-edf-39 sleep-edf --limit 4
    """
    from somnoray.common.progress import print_status
    from somnoray.common.storage import Location
    from somnoray.data.cohorts.declaration import Cohort
    from somnoray.data.cohorts.fetch import fetch_cohort

    target = Location.of(folder)
    outcome = fetch_cohort(Cohort.load(cohort), target, limit, jobs, mirror)
    for reason in outcome.failures.values():
        print_status(f"Error: {reason}")
    result = vars(outcome) | {"failed": len(outcome.failures), "folder": target.uri}
    line = "{downloaded} downloaded, {skipped} skipped, {failed} failed".format(**result)
    emit(result, [f"{line}: {target}"], as_json)
    if outcome.failures:
        raise typer.Exit(1)


def ingest(
    cohort: CohortName,
    source: Source,
    store: Store = "store",
    channel: Annotated[
        list[str] | None, Option(metavar="NAME", help="Keep only this channel. Repeatable.")
    ] = None,
    units: Units = None,
    codes: Codes = None,
    stage_column: StageColumn = None,
    scoring: Annotated[
        str | None,
        Option(metavar="PATTERN", help="In a lab's folder, use only scorings named like this."),
    ] = None,
    length_tolerance: Annotated[
        int | None,
        Option(metavar="EPOCHS", help="How far a list of stages may differ from its signal."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Read a cohort's files into the store.

    A second run skips what is there and redoes what changed. A bad record fails alone, with
    its reason; the exit status is 1 only if no record could be read.

    \b
    Example:
      somnoray ingest shhs1 s3://psg/shhs --store s3://psg/store
      somnoray ingest folder our-nights --codes aasm
    """
    from somnoray.cluster.ray_cluster import RayCluster
    from somnoray.common.storage import Location
    from somnoray.data.cohorts.declaration import Cohort
    from somnoray.data.store.cohort_store import CohortStore
    from somnoray.data.store.ingest import plan_ingest, run_ingest
    from somnoray.data.store.ingest_report import report_ingest

    reading = reading_of(
        units,
        channels=channel,
        codes=codes,
        stage_column=stage_column,
        scoring=scoring,
        length_tolerance=length_tolerance,
    )
    declared = Cohort.load(cohort, reading)
    target = CohortStore.within(store, declared.name)
    plan = plan_ingest(declared, Location.of(source), target)
    with RayCluster() as cluster:
        outcome = run_ingest(plan, cluster.map_nights)
    report_ingest(plan, outcome)
    line = ", ".join(f"{count} {name}" for name, count in outcome.counts.items())
    places = {"store": target.folder.uri, "report": target.report_html.uri}
    result = {**outcome.counts, "failures": outcome.failures, **places}
    emit(result, [f"{line}: {target.folder}", f"Report: {target.report_html}"], as_json)
    if not outcome.nights:
        raise typer.Exit(1)
