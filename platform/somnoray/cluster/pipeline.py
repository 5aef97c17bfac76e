"""The steps of an experiment, in order. Each one skips what an earlier run has finished."""

from contextlib import suppress
from functools import partial

from somnoray.cluster import sizing
from somnoray.cluster.ingesting import ingest_cohort, night_by_night
from somnoray.cluster.relay import Sender, follow, new_mailbox
from somnoray.cluster.rendezvous import on_one_machine
from somnoray.cluster.startup import Connection
from somnoray.cluster.train import Placement, train_fold
from somnoray.cohorts.discovery import NothingFoundError
from somnoray.errors import SomnorayError
from somnoray.locations import Location
from somnoray.progress import say
from somnoray.runs.closing import close_run
from somnoray.runs.experiment import Experiment
from somnoray.runs.fold import FoldWork
from somnoray.runs.opening import initial_weights, open_run
from somnoray.runs.plan import make_plan
from somnoray.runs.result import RunResult
from somnoray.runs.selection import NightsByCohort
from somnoray.runs.spec import Resources
from somnoray.store.cohort_store import CohortStore
from somnoray.views.caching import unfinished


def run_experiment(
    experiment: Experiment, store: Location, source: Location | None, runs: Location
) -> RunResult:
    spec = experiment.spec
    # These are checked as early as can be, and not after hours of ingest.
    initial_weights(experiment)
    check = partial(_place, spec.resources)
    with Connection(sizing.embedded_cpus(spec.resources), on_open=check) as connection:
        nights, failures = gather_nights(connection, experiment, store, source)
        plan = make_plan(experiment, store, nights, runs)
        say(f"Run: {plan.folder.root}")
        if folds := open_run(plan, failures):
            connection.open()
            placement = _place(spec.resources)
            night_by_night(connection, "Preparing", unfinished(plan.view_tasks))
            mailbox = new_mailbox()
            for number in folds:
                sender = Sender(mailbox, f"Fold {number + 1} of {len(plan.folds)}")
                follow(partial(train_fold, FoldWork.of(plan, number), placement, sender), mailbox)
    return close_run(plan)


def gather_nights(
    connection: Connection, experiment: Experiment, store: Location, source: Location | None
) -> tuple[NightsByCohort, dict[str, str]]:
    """The nights of the source, or else all that the store has; and the records set aside."""
    nights, several = {}, len(experiment.cohorts) > 1
    failures: dict[str, str] = {}
    for cohort in experiment.cohorts:
        own = CohortStore.within(store, cohort.name)
        with suppress(*[NothingFoundError] * several):
            if source:
                result = ingest_cohort(connection, cohort, source, own)
                if not result.nights:
                    raise SomnorayError(
                        f"No record of {source} could be read. See {own.report_html}"
                    )
                nights[cohort.name], failures = result.nights, failures | result.failures
                continue
        nights[cohort.name] = list(own.nights().values())
        if several and not nights[cohort.name]:
            say(f"Warning: there are no nights of {cohort.name}; going on without it.")
    if not any(nights.values()):
        raise SomnorayError(
            f"{store} holds no nights of {', '.join(nights)}. Give the files with --source, "
            "or name the --store that you ingested them into."
        )
    return nights, failures


def _place(resources: Resources) -> Placement:
    nodes = sizing.live_nodes()
    cpus = sizing.cpus_a_worker(resources, nodes)
    if cpus is None and (possible := sizing.possible_nodes(resources.workers + 1)):
        nodes, cpus = possible, sizing.cpus_a_worker(resources, possible)
        if cpus:
            say("The cluster is too small for now. Training waits until it has scaled up.")
    if cpus is None:
        raise sizing.refusal(resources, nodes)
    return Placement(cpus, on_one_machine())
