"""`--dry-run`: the pipeline's first steps, which write nothing, and an outline of the rest."""

from itertools import chain
from typing import Any

from somnoray.common.storage import Location
from somnoray.experiments.planner import Locations, Planner
from somnoray.experiments.runs.run_plan import RunPlan
from somnoray.experiments.spec.checked_experiment import Experiment
from somnoray.experiments.studies.extra_rows import open_extra_rows
from somnoray.experiments.studies.search import best_parameters_so_far
from somnoray.experiments.studies.study import Study


def outline_work(work: Experiment | Study, locations: Locations) -> dict[str, Any]:
    """The checked spec and the plan. Folds can be planned only once every night is in the store."""
    planner = Planner(locations)
    if isinstance(work, Study):
        open_extra_rows(work)
    experiments = work.experiments if isinstance(work, Study) else [work]
    to_ingest = sum(len(ingest.tasks) for ingest in planner.find_nights(experiments))
    outline: dict[str, Any] = {
        "spec": work.spec.model_dump(mode="json"),
        "parameters": experiments[0].skeleton.parameter_count(),
        "to_ingest": to_ingest,
        "plan": None,
    }
    outline |= _fewer_workers(experiments[0])
    if isinstance(work, Study):
        outline["variants"] = {
            name: {
                "changes": sorted(work.changes[name]),
                "parameters": repeats[0].skeleton.parameter_count(),
                **_fewer_workers(repeats[0]),
            }
            for name, repeats in work.variants.items()
        }
    to_train = experiments[1:] or experiments  # A study's base only stands for its variants.
    if to_ingest or not all(map(planner.has_nights, to_train)):
        return outline
    if isinstance(work, Study):
        folder, plans = _plan_study(work, planner)
        outline["plan"] = _outline_plans(
            folder, plans[0] if plans else planner.plan_run(work.base), plans
        )
    else:
        plan = planner.plan_run(work)
        outline["plan"] = _outline_plans(plan.folder.root, plan, [plan])
    return outline


def _fewer_workers(experiment: Experiment) -> dict[str, dict[str, int]]:
    phases = experiment.phases_on_fewer_workers
    return {"phases_on_fewer_workers": phases} if phases else {}


def _plan_study(study: Study, planner: Planner) -> tuple[Location, list[RunPlan]]:
    """The study's folder, and its variants with what a search has found so far."""
    plan = planner.plan_study(study)
    variants = plan.variants
    if chosen := best_parameters_so_far(plan.folder):
        tuned = study.variants_with(chosen)
        # With another `data.reading`, they can be planned only after another ingest.
        ingests = planner.find_nights(chain.from_iterable(tuned.values()))
        if not any(ingest.tasks for ingest in ingests):
            variants = planner.plan_variants(tuned)
    return plan.folder, list(chain.from_iterable(variants.values()))


def _outline_plans(folder: Location, first: RunPlan, plans: list[RunPlan]) -> dict[str, Any]:
    return {
        "run": folder.uri,
        "nights": len(first.selection.chosen),
        "left_out": first.selection.left_out,
        "stage_counts": first.stage_counts,
        "folds": [{side: len(names) for side, names in vars(fold).items()} for fold in first.folds],
        "folds_to_train": sum(len(plan.unfinished_folds()) for plan in plans),
        "caveats": first.caveats,
    }
