"""The steps of an experiment, in order. Each one skips what an earlier run has finished."""

from functools import partial

from somnoray.cluster import sizing
from somnoray.cluster.ingesting import ingest_cohort, night_by_night
from somnoray.cluster.relay import Sender, follow, new_mailbox
from somnoray.cluster.rendezvous import on_one_machine
from somnoray.cluster.startup import Connection
from somnoray.cluster.train import Placement, train_fold
from somnoray.errors import SomnorayError
from somnoray.locations import Location
from somnoray.progress import say
from somnoray.runs.bookkeeping import close_run, open_run
from somnoray.runs.fold import FoldWork
from somnoray.runs.loading import Experiment
from somnoray.runs.plan import make_plan
from somnoray.runs.result import RunResult
from somnoray.runs.spec import Resources
from somnoray.store.cohort_store import CohortStore
from somnoray.store.night import NightSummary
from somnoray.views.caching import missing_views


def run_experiment(
    experiment: Experiment, store: CohortStore, source: Location | None, runs: Location
) -> RunResult:
    spec = experiment.spec
    # Resources are checked as soon as there is a cluster, and not after hours of ingest.
    check = partial(_place, spec.resources)
    with Connection(sizing.embedded_cpus(spec.resources), on_open=check) as connection:
        nights, failures = _nights(connection, experiment, store, source)
        plan = make_plan(experiment, store, nights, runs)
        say(f"Run: {plan.folder.root}")
        if folds := open_run(plan, failures):
            connection.open()
            placement = _place(spec.resources)
            views = missing_views(spec.view, plan.selection.chosen, store)
            night_by_night(connection, "Preparing", views)
            mailbox = new_mailbox()
            for number in folds:
                sender = Sender(mailbox, f"Fold {number + 1} of {len(plan.folds)}")
                follow(partial(train_fold, FoldWork.of(plan, number), placement, sender), mailbox)
    return close_run(plan)


def _nights(
    connection: Connection, experiment: Experiment, store: CohortStore, source: Location | None
) -> tuple[list[NightSummary], dict[str, str]]:
    """The nights of the source, or else all that the store has; and the records set aside."""
    if source is None:
        if nights := list(store.nights().values()):
            return nights, {}
        raise SomnorayError(
            f"{store.folder} holds no nights. Give the cohort's files with --source, "
            "or name the --store that you ingested them into."
        )
    result = ingest_cohort(connection, experiment.cohort, source, store)
    if not result.nights:
        raise SomnorayError(f"No record of {source} could be read. See {store.report_html}.")
    return result.nights, result.failures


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
