"""The steps of the pipeline that write nothing: finding the nights, and planning the runs."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Self

from somnoray.common.digest import digest
from somnoray.common.errors import SomnorayError
from somnoray.common.progress import print_status
from somnoray.common.storage import Location
from somnoray.data.cohorts.declaration import Cohort
from somnoray.data.cohorts.discovery import NothingFoundError
from somnoray.data.store.cohort_store import CohortStore
from somnoray.data.store.ingest import IngestPlan, plan_ingest
from somnoray.data.store.night_file import NightSummary
from somnoray.evaluation.splits import Fold
from somnoray.experiments.runs.hypnogram_evaluation import HypnogramEvaluation
from somnoray.experiments.runs.night_selection import NightSelection, select_nights, select_scorings
from somnoray.experiments.runs.run_plan import RunPlan
from somnoray.experiments.spec.checked_experiment import Experiment
from somnoray.experiments.studies.study import Study

_Place = str | os.PathLike[str]


@dataclass(frozen=True)
class Locations:
    """What `--store`, `--source` and `--runs` name."""

    store: Location
    source: Location | None
    runs: Location

    @classmethod
    def of(cls, store: _Place, source: _Place | None, runs: _Place) -> Self:
        return cls(Location.of(store), Location.of(source) if source else None, Location.of(runs))


@dataclass(frozen=True)
class StudyPlan:
    """A study's folder, and a plan for each repeat of each variant.

    The variants are ordinary runs beside that folder, so studies can share them.
    """

    folder: Location
    variants: dict[str, list[RunPlan]]
    second_scorer_nights: NightSelection | None


class Planner:
    """Lists each cohort once, and splits it once for all experiments that differ only otherwise."""

    def __init__(self, locations: Locations) -> None:
        self.locations = locations
        self._nights: dict[str, list[NightSummary]] = {}
        self._splits: dict[str, tuple[NightSelection, list[Fold]]] = {}

    def find_nights(
        self, experiments: Iterable[Experiment | HypnogramEvaluation], *, optional: bool = False
    ) -> Iterator[IngestPlan]:
        """Looks for the experiments' cohorts, and yields the ingest that each needs.

        A cohort's nights are those in the source or, without one, all that the store holds. The
        store also serves where the source lacks an `optional` cohort, or one of several.
        """
        for experiment in experiments:
            may_be_absent = optional or len(experiment.cohorts) > 1
            for cohort in experiment.cohorts:
                if _key(cohort) not in self._nights and (
                    ingest := self._find_cohort(cohort, may_be_absent)
                ):
                    yield ingest

    def set_nights(self, cohort: Cohort, nights: list[NightSummary]) -> None:
        self._nights[_key(cohort)] = nights

    def has_nights(self, experiment: Experiment | HypnogramEvaluation) -> bool:
        return any(self._nights[_key(cohort)] for cohort in experiment.cohorts)

    def select(self, experiment: Experiment | HypnogramEvaluation) -> NightSelection:
        nights = {cohort.name: self._nights[_key(cohort)] for cohort in experiment.cohorts}
        if not self.has_nights(experiment):
            raise SomnorayError(
                f"{self.locations.store} holds no nights of {', '.join(nights)}. Give the files "
                "with --source, or name the --store that you ingested them into."
            )
        if isinstance(experiment, HypnogramEvaluation):
            spec = experiment.spec
            return select_scorings(spec.data, spec.seed, self.locations.store, nights)
        return select_nights(experiment, self.locations.store, nights)

    def plan_run(self, experiment: Experiment, runs: Location | None = None) -> RunPlan:
        """The run's folder lies in `runs`, by default that of the command."""
        spec = experiment.spec
        key = spec.model_dump_json(include={"data", "view", "split", "seed"})
        if key not in self._splits:
            selection = self.select(experiment)
            self._splits[key] = selection, selection.split(spec.split, spec.seed)
        return RunPlan.of(experiment, *self._splits[key], runs or self.locations.runs)

    def plan_variants(self, variants: Mapping[str, list[Experiment]]) -> dict[str, list[RunPlan]]:
        return {name: list(map(self.plan_run, repeats)) for name, repeats in variants.items()}

    def plan_study(self, study: Study) -> StudyPlan:
        """The folder is named after the variants as they are before any search."""
        variants = self.plan_variants(study.variants)
        selection = self.select(study.base) if study.settings.second_scorer else None
        run_names = [plan.folder.root.name for plans in variants.values() for plan in plans]
        settings = study.settings.model_dump(mode="json", exclude_defaults=True)
        choices = study.every_choice if study.settings.search else []
        code = [part for experiment in choices for part in experiment.code_fingerprints]
        identity = digest(settings, run_names or (selection and selection.fingerprint), *code)[:10]
        return StudyPlan(self.locations.runs / f"{study.spec.name}-{identity}", variants, selection)

    def _find_cohort(self, cohort: Cohort, may_be_absent: bool) -> IngestPlan | None:
        store = CohortStore.within(self.locations.store, cohort.name)
        if self.locations.source:
            try:
                ingest = plan_ingest(cohort, self.locations.source, store)
            except NothingFoundError:
                if not may_be_absent:
                    raise
            else:
                self.set_nights(cohort, ingest.up_to_date)
                return ingest
        self.set_nights(cohort, nights := list(store.nights().values()))
        if may_be_absent and not nights:
            print_status(f"Warning: there are no nights of {cohort.name}.")
        return None


def _key(cohort: Cohort) -> str:
    """Its name would not do: two variants may read one cohort in different ways."""
    return cohort.model_dump_json()
