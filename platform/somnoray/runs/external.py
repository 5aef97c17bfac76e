"""Tests a bundle on a cohort, without training."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import torch

from somnoray.cohorts.declaration import Cohort
from somnoray.errors import SomnorayError
from somnoray.evaluation.predictions import NightPrediction, write_predictions
from somnoray.evaluation.splits import Fold
from somnoray.formats import digest, versioned
from somnoray.locations import Location
from somnoray.reports.run_report import render_run_report
from somnoray.runs.closing import predictions_of, summarise_results
from somnoray.runs.experiment import Experiment
from somnoray.runs.folder import ResultFolder, RunFolder
from somnoray.runs.opening import describe_run
from somnoray.runs.overrides import overridden
from somnoray.runs.plan import Plan
from somnoray.runs.result import RunResult
from somnoray.runs.selection import NightsByCohort, select
from somnoray.runs.spec import Spec
from somnoray.runs.testing import overall_metrics, predict_night
from somnoray.scoring.bundle import Bundle, Description
from somnoray.settings import to_yaml
from somnoray.store.view_cache import read_spans
from somnoray.training.nights import LabelledNight, load_nights
from somnoray.views.caching import ViewTask, unfinished

_SETTABLE = ("data", "view", "evaluation", "seed", "name", "description")


def external_experiment(bundle: Location, cohort: str, overrides: Mapping[str, Any]) -> Experiment:
    """A model of one input takes the cohort's usual EEG if the cohort lacks its own."""
    if unfit := [key for key in overrides if key.partition(".")[0] not in _SETTABLE]:
        raise SomnorayError(f"--set {unfit[0]}: only {', '.join(_SETTABLE)} can be set here.")
    model, declared = Description.load(bundle), Cohort.load(cohort)
    channels = [list(names) for names in model.channels]
    if len(channels) == 1 and not model.view.own_channels:
        channels = [list(dict.fromkeys([*channels[0], *declared.usual_eeg]))]
    content = {
        "name": f"{model.architecture.name}-on-{declared.name}",
        "description": f"A model trained on {', '.join(model.training.get('cohorts', ()))}",
        "data": {"cohort": cohort, "channels": channels, "pick": model.pick},
        "model": model.architecture.model_dump(mode="json"),
        "view": model.view.model_dump(mode="json"),
        "training": {"phases": [{"passes": 1}]},
    }
    spec = Spec.parse(overridden(content, overrides), "The options")
    if spec.evaluation.explain:
        raise SomnorayError("evaluation.explain is for runs that train. Use `somnoray explain`.")
    experiment = Experiment(spec, (Cohort.load(cohort, spec.data.reading),), model)
    experiment.check("The options")
    return experiment


class ExternalPlan(Plan):
    @property
    def caveats(self) -> tuple[str, ...]:
        model, (cohort,) = self.experiment.parent, self.experiment.cohorts
        assert model
        applying = {
            "Tested on simulated data. It says nothing about real recordings.": self.simulated,
            f"The model was trained on {cohort.name}, and may have seen these nights.": (
                cohort.name in model.training.get("cohorts", ())
            ),
        }
        own = [caveat for caveat, applies in applying.items() if applies]
        return (*own, *self.class_caveats, *(f"Of the model: {one}" for one in model.caveats))


def plan_external(
    experiment: Experiment, store: Location, nights: NightsByCohort, runs: Location
) -> ExternalPlan:
    selection, spec = select(experiment, store, nights), experiment.spec
    fold = Fold((), (), tuple(one.name for one in selection.chosen))
    fingerprint, model = selection.fingerprint, experiment.parent
    settings = spec.model_dump(mode="json", exclude_defaults=True, exclude={"data": {"cohort"}})
    identity = digest(settings, fingerprint, model and model.weights_sha256)[:10]
    folder = RunFolder(runs / f"{spec.name}-{identity}")
    return ExternalPlan(experiment, selection, [fold], folder)


@dataclass(frozen=True)
class PredictionTask:
    bundle: Location
    checksum: str
    view_task: ViewTask
    needs_view: bool
    folder: ResultFolder

    def __call__(self) -> NightPrediction:
        if self.needs_view:
            self.view_task()
        (loaded,) = load_nights([LabelledNight.of(self.view_task)], read_spans)
        bundle = _loaded(self.bundle, self.checksum)
        if not bundle.description.arousals:
            loaded = replace(loaded, arousals=None)
        return predict_night(bundle.models, loaded, self.folder)


@lru_cache(maxsize=1)
def _loaded(folder: Location, checksum: str) -> Bundle:
    bundle = Bundle.load(folder)
    for model in bundle.models if torch.cuda.is_available() else ():
        model.cuda()
    return bundle


def evaluate(
    plan: ExternalPlan,
    bundle: Location,
    failures: dict[str, str],
    execute: Callable[[Sequence[PredictionTask]], Iterable[NightPrediction]],
) -> RunResult:
    spec, folder, result = plan.experiment.spec, plan.folder, plan.folder.fold(0)
    record = describe_run(plan, failures)
    if not result.predictions.exists():
        checksum = Description.load(bundle).weights_sha256
        unviewed = {task.excerpt.name for task in unfinished(plan.view_tasks)}
        tasks = [
            PredictionTask(bundle, checksum, task, task.excerpt.name in unviewed, result)
            for task in plan.view_tasks
        ]
        folder.record.write_json(versioned("run", record))
        write_predictions(result.predictions, list(execute(tasks)))
    nights = predictions_of([result])
    summary = summarise_results([result], nights, record, spec)
    folder.metrics.write_json({"caveats": plan.caveats, **summary})
    settings = to_yaml(spec, leave_out={"training", "split", "resources"})
    folder.report.write(render_run_report(record, settings, summary, [], nights).encode())
    places = (folder.root.uri, bundle.uri, folder.report.uri)
    return RunResult(*places, overall_metrics(nights), plan.caveats)
