"""What `--dry-run` prints: the checked spec, and the plan as far as it can be known."""

from typing import Any

import torch

from somnoray.cohorts.discovery import discover
from somnoray.locations import Location
from somnoray.runs.bookkeeping import unfinished_folds
from somnoray.runs.loading import Experiment
from somnoray.runs.plan import make_plan
from somnoray.store.cohort_store import CohortStore
from somnoray.store.ingest import pending_tasks


def preview(
    experiment: Experiment, store: CohortStore, source: Location | None, runs: Location
) -> dict[str, Any]:
    """Writes nothing. The folds are known only once every night is in the store."""
    spec = experiment.spec
    with torch.device("meta"):
        model = spec.model.build(spec.view.epoch_shape(len(experiment.channels)))
    outline: dict[str, Any] = {
        "spec": spec.model_dump(mode="json"),
        "parameters": sum(weights.numel() for weights in model.parameters()),
        "to_ingest": 0,
        "plan": None,
    }
    nights = list(store.nights().values())
    if source:
        found = discover(experiment.cohort, source)
        tasks, nights = pending_tasks(experiment.cohort, source, found, store)
        outline["to_ingest"] = len(tasks)
    if nights and not outline["to_ingest"]:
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
