"""What `--dry-run` prints: the checked spec, and the plan as far as it can be known."""

from contextlib import suppress
from typing import Any

from somnoray.cohorts.discovery import NothingFoundError, discover
from somnoray.locations import Location
from somnoray.runs.experiment import Experiment
from somnoray.runs.loading import experiment_of
from somnoray.runs.opening import unfinished_folds
from somnoray.runs.plan import make_plan
from somnoray.runs.request import Request
from somnoray.store.cohort_store import CohortStore
from somnoray.store.ingest import pending_tasks
from somnoray.studies.study import Study


def preview(
    request: Request, store: Location, source: Location | None, runs: Location
) -> dict[str, Any]:
    """Writes nothing. The folds are known only once every night is in the store."""
    base = experiment_of(request)
    outline = _outline(base, store, source, runs)
    if base.spec.study:
        study = Study.of(request, base)
        outline["variants"] = {
            name: {
                "changes": sorted(study.changes[name]),
                "parameters": own[0].skeleton.parameter_count(),
            }
            for name, own in study.variants({}).items()
        }
    return outline


def _outline(
    experiment: Experiment, store: Location, source: Location | None, runs: Location
) -> dict[str, Any]:
    outline: dict[str, Any] = {
        "spec": experiment.spec.model_dump(mode="json"),
        "parameters": experiment.skeleton.parameter_count(),
        "to_ingest": 0,
        "plan": None,
    }
    nights = {}
    for cohort in experiment.cohorts:
        own = CohortStore.within(store, cohort.name)
        nights[cohort.name] = list(own.nights().values())
        with suppress(*[NothingFoundError] * (len(experiment.cohorts) > 1)):
            if source:
                tasks, nights[cohort.name] = pending_tasks(
                    cohort, source, discover(cohort, source), own
                )
                outline["to_ingest"] += len(tasks)
    if any(nights.values()) and not outline["to_ingest"]:
        plan = make_plan(experiment, store, nights, runs)
        outline["plan"] = {
            "run": plan.folder.root.uri,
            "nights": len(plan.selection.chosen),
            "left_out": plan.selection.left_out,
            "stage_counts": plan.stage_counts,
            "folds": [{side: len(names) for side, names in vars(f).items()} for f in plan.folds],
            "folds_to_train": len(unfinished_folds(plan)),
            "caveats": plan.caveats,
        }
    return outline
