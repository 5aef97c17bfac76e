"""`--dry-run`: the pipeline's first steps, which write nothing, and an outline of the rest."""

from itertools import chain
from typing import Any

from somnoray.experiments.planner import Locations, Planner
from somnoray.experiments.spec.experiment import Experiment
from somnoray.experiments.studies.study import Study


def outline_work(work: Experiment | Study, locations: Locations) -> dict[str, Any]:
    """The checked spec and the plan. Folds can be planned only once every night is in the store."""
    planner = Planner(locations)
    experiments = work.experiments if isinstance(work, Study) else [work]
    to_ingest = sum(len(ingest.tasks) for ingest in planner.find_nights(experiments))
    outline: dict[str, Any] = {
        "spec": work.spec.model_dump(mode="json"),
        "parameters": experiments[0].skeleton.parameter_count(),
        "to_ingest": to_ingest,
        "plan": None,
    }
    if isinstance(work, Study):
        outline["variants"] = {
            name: {
                "changes": sorted(work.changes[name]),
                "parameters": repeats[0].skeleton.parameter_count(),
            }
            for name, repeats in work.variants.items()
        }
    if to_ingest or not all(map(planner.has_nights, experiments)):
        return outline
    plan = planner.plan_run(experiments[0])
    folder, to_train = plan.folder.root, [plan]
    if isinstance(work, Study):
        study_plan = planner.plan_study(work)
        folder, to_train = (
            study_plan.folder,
            list(chain.from_iterable(study_plan.variants.values())),
        )
    outline["plan"] = {
        "run": folder.uri,
        "nights": len(plan.selection.chosen),
        "left_out": plan.selection.left_out,
        "stage_counts": plan.stage_counts,
        "folds": [{side: len(names) for side, names in vars(fold).items()} for fold in plan.folds],
        "folds_to_train": sum(len(plan.unfinished_folds()) for plan in to_train),
        "caveats": plan.caveats,
    }
    return outline
