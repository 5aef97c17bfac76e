"""Settles an experiment's nights, folds and folder, from the manifest alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from somnoray.evaluation.splits import Fold
from somnoray.formats import digest
from somnoray.locations import Location
from somnoray.recordings.scoring import stage_counts
from somnoray.runs.folder import RunFolder
from somnoray.runs.loading import Experiment
from somnoray.runs.selection import Selection, select
from somnoray.store.cohort_store import CohortStore
from somnoray.store.night import NightSummary


@dataclass(frozen=True)
class Plan:
    experiment: Experiment
    store: CohortStore
    selection: Selection
    folds: list[Fold]
    fingerprint: str
    folder: RunFolder

    @property
    def simulated(self) -> bool:
        return self.selection.chosen[0].night.simulated

    @cached_property
    def stage_counts(self) -> dict[str, int]:
        stages = [chosen.night.stages[chosen.epochs] for chosen in self.selection.chosen]
        return stage_counts(np.concatenate(stages))

    @property
    def caveats(self) -> tuple[str, ...]:
        """What a reader must know before trusting the figures or the model."""
        spec, present = self.experiment.spec, [name for name, n in self.stage_counts.items() if n]
        applying = {
            "Trained on simulated data. It says nothing about real recordings.": self.simulated,
            "A --quick run: data, model and training were shrunk. It is no reproduction.": (
                spec.quick
            ),
            "The split is by record, so people are on both sides and the figures are optimistic.": (
                spec.split.by == "record"
            ),
            "A control: the training labels were shuffled.": spec.data.shuffle_labels,
            f"The data holds only {' and '.join(present)}, so the figures are "
            f"{len(present)}-class figures and the model knows no other stage.": (
                len(present) < len(self.stage_counts)
            ),
        }
        return tuple(caveat for caveat, applies in applying.items() if applies)


def make_plan(
    experiment: Experiment, store: CohortStore, nights: Sequence[NightSummary], runs: Location
) -> Plan:
    spec, selection = experiment.spec, select(experiment, nights)
    used = [chosen.night for chosen in selection.chosen]
    folds = spec.split.make({night.record: night.person for night in used}, spec.seed)
    fingerprint = digest([(night.record, night.person, night.content) for night in used])
    folder = runs / f"{spec.name}-{_identity(experiment, fingerprint)}"
    return Plan(experiment, store, selection, folds, fingerprint, RunFolder(folder))


def _identity(experiment: Experiment, fingerprint: str) -> str:
    """The same spec on the same nights has the same folder, which is how a run resumes.

    Defaults are left out, so that a release that adds a key finds the runs of earlier ones.
    """
    settings = experiment.spec.model_dump(
        mode="json",
        exclude_defaults=True,
        exclude={"description": True, "resources": True, "data": {"cohort"}},
    )
    resources = experiment.spec.resources
    return digest(settings, experiment.channels, resources.workers, resources.gpu, fingerprint)[:10]
