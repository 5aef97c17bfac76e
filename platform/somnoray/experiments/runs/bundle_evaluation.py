"""Tests a bundle on a cohort, without training."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from somnoray.common.digest import digest
from somnoray.common.errors import SomnorayError
from somnoray.common.format_versions import versioned
from somnoray.common.map_nights import MapInference, MapNights
from somnoray.common.storage import Location
from somnoray.common.user_code.finders import BundleFinder, Trust
from somnoray.common.user_code.user_part import code_by_reference, code_of, short_name
from somnoray.common.yaml_files import to_yaml
from somnoray.data.cohorts.declaration import Cohort
from somnoray.data.store.view_reader import ViewReader
from somnoray.data.views.view_task import ViewTask, uncached
from somnoray.evaluation.predictions import NightPrediction, write_predictions
from somnoray.evaluation.splits import Fold
from somnoray.experiments.reports.run_report import render_run_report
from somnoray.experiments.run_result import RunResult
from somnoray.experiments.runs.fold_predictions import overall_metrics, predict_night
from somnoray.experiments.runs.night_selection import NightSelection
from somnoray.experiments.runs.run_folder import ResultFolder, RunFolder
from somnoray.experiments.runs.run_metrics import predictions_of, summarise_results
from somnoray.experiments.runs.run_plan import RunPlan, class_caveats
from somnoray.experiments.runs.run_record import describe_run
from somnoray.experiments.spec.checked_experiment import Experiment
from somnoray.experiments.spec.experiment_spec import Spec
from somnoray.experiments.spec.overrides import overridden
from somnoray.scoring.bundle import Bundle, BundleDescription
from somnoray.training.labelled_nights import LabelledNight
from somnoray.training.night_loader import load_nights

_SETTABLE = ("data", "view", "evaluation", "seed", "name", "description")


def evaluation_experiment(
    bundle: Location, cohort: str, overrides: Mapping[str, Any], trust: Trust = False
) -> Experiment:
    """The experiment that tests this bundle on this cohort.

    A model of one input takes the cohort's usual EEG if the cohort lacks the model's own.
    """
    if unfit := [key for key in overrides if key.partition(".")[0] not in _SETTABLE]:
        raise SomnorayError(f"--set {unfit[0]}: only {', '.join(_SETTABLE)} can be set here.")
    model, declared = BundleDescription.load(bundle, trust), Cohort.load(cohort)
    channels = [list(names) for names in model.channels]
    if len(channels) == 1 and not model.view.own_channels:
        channels = [list(dict.fromkeys([*channels[0], *declared.usual_eeg]))]
    content = {
        "name": f"{short_name(model.architecture.name)}-on-{declared.name}",
        "description": f"A model trained on {', '.join(model.training.get('cohorts', ()))}",
        "data": {"cohort": cohort, "channels": channels, "pick": model.pick},
        "model": model.architecture.model_dump(mode="json"),
        "view": model.view.model_dump(mode="json"),
        "training": {"phases": [{"passes": 1}]},
    }
    records = {name: code.record for name, code in code_by_reference(model).items()}
    finder = BundleFinder(bundle, records, code_of(model))
    spec = Spec.parse(overridden(content, overrides), "The options", finder)
    if spec.evaluation.explain:
        raise SomnorayError("evaluation.explain is for runs that train. Use `somnoray explain`.")
    experiment = Experiment(spec, (Cohort.load(cohort, spec.data.reading),), model)
    experiment.check_data("The options")
    experiment.check_network("The options")
    return experiment


class EvaluationPlan(RunPlan):
    """A run of one fold that has test nights only."""

    @property
    def caveats(self) -> tuple[str, ...]:
        model, (cohort,) = self.experiment.parent, self.experiment.cohorts
        assert model
        caveats = []
        if self.simulated:
            caveats.append("Tested on simulated data. It says nothing about real recordings.")
        if cohort.name in model.training.get("cohorts", ()):
            caveats.append(
                f"The model was trained on {cohort.name}, and may have seen these nights."
            )
        inherited = (f"Of the model: {caveat}" for caveat in model.caveats)
        return (*caveats, *class_caveats(self.stage_counts), *inherited)


def plan_evaluation(
    experiment: Experiment, selection: NightSelection, runs: Location
) -> EvaluationPlan:
    spec = experiment.spec
    fold = Fold((), (), tuple(selected.name for selected in selection.chosen))
    fingerprint, model = selection.fingerprint, experiment.parent
    settings = spec.model_dump(mode="json", exclude_defaults=True, exclude={"data": {"cohort"}})
    weights = model and model.weights_sha256
    identity = digest(settings, fingerprint, weights, *experiment.code_fingerprints)[:10]
    folder = RunFolder(runs / f"{spec.name}-{identity}")
    return EvaluationPlan(experiment, selection, [fold], folder)


@dataclass(frozen=True)
class PredictionTask:
    """Predicts one night from its cached view."""

    bundle: Location
    checksum: str
    trust: Trust
    view_task: ViewTask
    folder: ResultFolder

    def __call__(self, device: str) -> NightPrediction:
        (loaded,) = load_nights([LabelledNight.of(self.view_task)], ViewReader())
        bundle = _loaded(self.bundle, self.checksum, self.trust, device)
        if not bundle.description.arousals:
            loaded = replace(loaded, arousals=None)
        return predict_night(bundle.models, loaded, self.folder)


@lru_cache(maxsize=1)
def _loaded(folder: Location, checksum: str, trust: Trust, device: str) -> Bundle:
    """The bundle, kept between tasks. `checksum` is there only as part of the cache's key."""
    return Bundle.load(folder, trust, device)


def run_evaluation(
    plan: EvaluationPlan,
    bundle: Location,
    failed_records: dict[str, str],
    map_nights: MapNights,
    map_inference: MapInference,
) -> RunResult:
    spec, folder, result = plan.experiment.spec, plan.folder, plan.folder.fold(0)
    record = describe_run(plan, failed_records)
    if not result.is_finished:
        assert plan.experiment.parent
        model = (bundle, plan.experiment.parent.weights_sha256, code_of(plan.experiment.parent))
        tasks = [PredictionTask(*model, task, result) for task in plan.view_tasks]
        folder.record.write_json(versioned("run", record))
        map_nights("Preparing", uncached(plan.view_tasks))  # On CPUs, so that no GPU waits.
        write_predictions(result.predictions, map_inference("Testing", tasks))
    nights = predictions_of([result])
    summary = summarise_results([result], nights, record, spec)
    folder.metrics.write_json({"caveats": plan.caveats, **summary})
    settings = to_yaml(spec, leave_out={"training", "split", "resources"})
    folder.report.write(render_run_report(record, settings, summary, [], nights).encode())
    places = (folder.root.uri, bundle.uri, folder.report.uri)
    return RunResult(*places, overall_metrics(nights), plan.caveats)
