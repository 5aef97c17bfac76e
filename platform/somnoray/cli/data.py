"""Commands that make and ingest cohorts."""

from typing import Annotated

import typer
from typer import Argument, Option

from somnoray.cli.options import CohortName, Store
from somnoray.cli.output import AsJson, emit


def simulate(
    cohort: CohortName,
    folder: Annotated[str, Argument(metavar="DIR", help="Folder or s3:// prefix to write to.")],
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
    from somnoray.cohorts.declaration import Cohort
    from somnoray.cohorts.simulator.cohort import simulate_cohort
    from somnoray.locations import Location

    declared, target = Cohort.load(cohort), Location.of(folder)
    records = simulate_cohort(declared, target, nights, hours, seed)
    result = {"cohort": declared.name, "folder": target.uri, "records": records}
    emit(result, [f"Wrote {len(records)} simulated night(s) to {target}"], as_json)


def ingest(
    cohort: CohortName,
    source: Annotated[str, Argument(help="Folder or s3:// prefix of the cohort as downloaded.")],
    store: Store = "store",
    as_json: AsJson = False,
) -> None:
    """Read a cohort's files into the store.

    A second run skips what is there and redoes what changed. A bad record is set aside with its
    reason; the exit status is 1 only if no record could be read.

    \b
    Example:
      somnoray ingest shhs1 s3://psg/shhs --store s3://psg/store
    """
    from somnoray.cluster.ingesting import ingest_cohort
    from somnoray.cluster.startup import Connection
    from somnoray.cohorts.declaration import Cohort
    from somnoray.locations import Location
    from somnoray.store.cohort_store import CohortStore

    declared = Cohort.load(cohort)
    target = CohortStore.within(store, declared.name)
    with Connection() as connection:
        done = ingest_cohort(connection, declared, Location.of(source), target)
    counts = {
        "ingested": len(done.ingested),
        "skipped": len(done.skipped),
        "failed": len(done.failures),
    }
    line = ", ".join(f"{count} {name}" for name, count in counts.items())
    result = counts | {"failures": done.failures, "store": target.folder.uri}
    emit(result, [f"{line}: {target.folder}"], as_json)
    if not done.nights:
        raise typer.Exit(1)
