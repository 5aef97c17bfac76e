"""A run or a study from start to end: ingest, plan, prepare, train and test, report.

Each step skips what an earlier command has finished, which is how the same command resumes.
"""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from itertools import chain
from typing import Any

from torch import Tensor

from somnoray.common.errors import OutageError, SomnorayError
from somnoray.common.progress import print_status
from somnoray.common.storage import Location
from somnoray.common.user_code.user_part import code_of
from somnoray.data.store.ingest_report import ingest_for_use
from somnoray.data.views.view_task import uncached
from somnoray.experiments.cluster_interface import Cluster
from somnoray.experiments.planner import Locations, Planner, StudyPlan
from somnoray.experiments.run_result import RunResult
from somnoray.experiments.runs.bundle_evaluation import (
    evaluation_experiment,
    plan_evaluation,
    run_evaluation,
)
from somnoray.experiments.runs.hypnogram_evaluation import HypnogramEvaluation
from somnoray.experiments.runs.run_metrics import report_run
from somnoray.experiments.runs.run_plan import RunPlan
from somnoray.experiments.runs.run_record import has_started, read_initial_weights, start_run
from somnoray.experiments.runs.trials import Trial, TrialQueue, trials_of
from somnoray.experiments.spec.checked_experiment import Experiment
from somnoray.experiments.spec.experiment_spec import Spec
from somnoray.experiments.spec.study_spec import SearchSettings
from somnoray.experiments.studies.extra_rows import (
    ExtraRun,
    naming_the_row,
    open_extra_rows,
    to_be_tested_in,
)
from somnoray.experiments.studies.search import SearchQueue
from somnoray.experiments.studies.study import Study
from somnoray.experiments.studies.study_metrics import StudyResults, report_study
from somnoray.experiments.tracking.wandb_logger import WandbLogger


class Pipeline:
    """Runs experiments and studies on a cluster. It lasts for one command."""

    def __init__(self, locations: Locations, cluster: Cluster) -> None:
        self._cluster = cluster
        self.planner = Planner(locations)
        self._failed_records: dict[str, str] = {}
        self._signal_files: dict[str, dict[str, Location]] = {}
        self._read_weights = lru_cache(maxsize=1)(read_initial_weights)

    def run(self, work: Experiment | Study) -> RunResult:
        # These may fail, which is better found now than after hours of ingest.
        self._initial_weights(work.base if isinstance(work, Study) else work)
        self.planner.locations.runs.check_bucket()
        return self._run_study(work) if isinstance(work, Study) else self._run_experiment(work)

    def evaluate(
        self, bundle: Location, cohort: str, overrides: Mapping[str, Any], trust_code: bool = False
    ) -> RunResult:
        """Tests a trained model on every night of a cohort."""
        experiment = evaluation_experiment(bundle, cohort, overrides, trust_code)
        return self._evaluate(bundle, experiment)[1]

    def evaluate_hypnograms(self, evaluation: HypnogramEvaluation) -> RunResult:
        """Holds another tool's hypnograms against a cohort's scorings."""
        runs = self.planner.locations.runs
        runs.check_bucket()
        self.ingest([evaluation])
        signal_files = self._signal_files.get(evaluation.cohorts[0].name, {})
        selection = self.planner.select(evaluation)
        return evaluation.run(selection, self._failed_records, signal_files, runs)

    def _run_experiment(self, experiment: Experiment) -> RunResult:
        self.ingest([experiment])
        plan = self.planner.plan_run(experiment)
        print_status(f"Run: {plan.folder.root}")
        self.prepare(plan)
        with WandbLogger(experiment.spec.wandb, plan.folder.root) as logger:
            failures = self._train_and_test(
                trials_of(plan), experiment.spec, logger, plan.folder.root
            )
        if failures:
            name, reason = next(iter(failures.items()))
            raise SomnorayError(
                f"{len(failures)} fold(s) failed; the same command tries them again. "
                f"{name}: {reason}"
            )
        return report_run(plan)

    def _run_study(self, study: Study) -> RunResult:
        extra_rows = open_extra_rows(study)
        self.ingest(study.experiments)
        plan = self.planner.plan_study(study)
        extra_runs = {
            name: self._extra_run(name, row, study, plan) for name, row in extra_rows.items()
        }
        print_status(f"Study: {plan.folder}")
        results, variants = StudyResults(study), plan.variants
        with WandbLogger(study.spec.wandb, plan.folder) as logger:
            if study.settings.search:
                search = self._search(study, study.settings.search, logger, plan.folder)
                results.add_search(search)
                tuned = study.variants_with(search.best["parameters"])
                self.ingest(chain.from_iterable(tuned.values()))
                variants = self.planner.plan_variants(tuned)
            self._run_variants(variants, results, logger, plan.folder)
            self._test_on_other_cohorts(study, results)
            if plan.second_scorer_nights:
                results.add_second_scorer(plan.second_scorer_nights)
            results.add_extra_rows(extra_runs)
            result, summary = report_study(results, plan.folder)
            logger.log_study(summary)
        return result

    # The steps

    def ingest(
        self, experiments: Iterable[Experiment | HypnogramEvaluation], *, optional: bool = False
    ) -> None:
        """Brings the source's new and changed records into the store."""
        for ingest in self.planner.find_nights(experiments, optional=optional):
            result = ingest_for_use(ingest, self._cluster.map_nights)
            self.planner.set_nights(ingest.cohort, result.nights)
            self._failed_records |= result.failures
            self._signal_files[ingest.cohort.name] = {
                record.name: ingest.source / record.signals
                for record in ingest.discovery.records
                if record.signals
            }

    def prepare(self, plan: RunPlan) -> None:
        """Makes the run's folder, and caches the views that its unfinished folds need."""
        if not has_started(plan):
            start_run(plan, self._initial_weights(plan.experiment), self._failed_records)
        if plan.unfinished_folds():
            self._cluster.map_nights("Preparing", uncached(plan.view_tasks))

    def _initial_weights(self, experiment: Experiment) -> list[dict[str, Tensor]]:
        spec = experiment.spec
        return self._read_weights(spec.model, spec.training.start_from, code_of(experiment.parent))

    def _train_and_test(
        self, trials: list[Trial], spec: Spec, logger: WandbLogger, folder: Location
    ) -> dict[str, str]:
        """Runs the unfinished trials. Returns the reason for each that failed."""
        queue = TrialQueue(trials)
        for trial in queue.finished_before:
            logger.on_end(trial)
        side_by_side = bool(spec.study) or len(trials) > 1
        self._cluster.run_trials(
            queue, spec.resources, logger, folder / "tune", side_by_side=side_by_side
        )
        return queue.failures

    def _extra_run(
        self, name: str, row: ExtraRun | HypnogramEvaluation, study: Study, plan: StudyPlan
    ) -> ExtraRun:
        """A row's finished run. One that does not fit the study is refused before any training."""
        with naming_the_row(name):
            if isinstance(row, HypnogramEvaluation):
                row = ExtraRun.read(Location.of(self.evaluate_hypnograms(row).run), study)
            variant = study.baseline.partition("/")[0]
            if repeats := plan.variants.get(variant) or plan.variants.get(study.first_row):
                row.restricted_to(to_be_tested_in(repeats[0]))
        return row

    def _search(
        self, study: Study, settings: SearchSettings, logger: WandbLogger, folder: Location
    ) -> SearchQueue:
        def prepare_trial(parameters: Mapping[str, Any]) -> RunPlan:
            experiment = study.search_experiment(parameters)
            self.ingest([experiment])
            plan = self.planner.plan_run(experiment, folder / "search")
            self.prepare(plan)
            return plan

        search = SearchQueue(settings, study.spec.seed, folder, prepare_trial)
        if logger.is_enabled:
            for trial in search.completed():
                logger.on_end(trial)
        try:
            self._cluster.run_trials(
                search, study.spec.resources, logger, folder / "tune-search", side_by_side=True
            )
        finally:
            search.export_to_optuna()
        return search

    def _run_variants(
        self,
        variants: Mapping[str, list[RunPlan]],
        results: StudyResults,
        logger: WandbLogger,
        folder: Location,
    ) -> None:
        trials: dict[str, list[Trial]] = {name: [] for name in variants}
        for name, repeats in variants.items():
            for plan in repeats:
                self.prepare(plan)
                trials[name] += trials_of(plan, name, len(repeats))
        all_trials = list(chain.from_iterable(trials.values()))
        results.failures |= self._train_and_test(all_trials, results.study.spec, logger, folder)
        for name, repeats in variants.items():
            if not any(trial.name in results.failures for trial in trials[name]):
                first_repeat, *_ = map(report_run, repeats)
                results.add_run(name, repeats, first_repeat)

    def _test_on_other_cohorts(self, study: Study, results: StudyResults) -> None:
        baseline = results.baseline
        for name in study.settings.external:
            if not (baseline and baseline.bundle):
                results.failures[name] = "The baseline failed, so there is no model to test."
                continue
            try:
                bundle = Location.of(baseline.bundle)
                experiment = study.external_experiment(name, bundle)
                plan, result = self._evaluate(bundle, experiment, optional=True)
            except OutageError:
                raise
            except SomnorayError as error:
                print_status(f"{name}: failed. {error}")
                results.failures[name] = str(error)
            else:
                results.add_run(name, [plan], result)

    def _evaluate(
        self, bundle: Location, experiment: Experiment, *, optional: bool = False
    ) -> tuple[RunPlan, RunResult]:
        self.ingest([experiment], optional=optional)
        selection = self.planner.select(experiment)
        plan = plan_evaluation(experiment, selection, self.planner.locations.runs)
        return plan, run_evaluation(
            plan,
            bundle,
            self._failed_records,
            self._cluster.map_nights,
            self._cluster.map_inference,
        )
