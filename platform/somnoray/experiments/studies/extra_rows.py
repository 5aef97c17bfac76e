"""The rows of `study.extra_rows`: runs made elsewhere, cut to the epochs that a study tests."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from somnoray.common.errors import OutageError, SomnorayError
from somnoray.common.storage import Location
from somnoray.data.recordings.stages import EPOCH_SECONDS, Stage, Stages
from somnoray.evaluation.predictions import NightPrediction
from somnoray.experiments.runs.compare_runs import read_finished_run
from somnoray.experiments.runs.hypnogram_evaluation import HypnogramEvaluation
from somnoray.experiments.runs.hypnogram_folder import HypnogramOptions
from somnoray.experiments.runs.run_folder import RunFolder
from somnoray.experiments.runs.run_plan import RunPlan
from somnoray.experiments.studies.study import Study
from somnoray.scoring.bundle import DESCRIPTION_FILE

# The onsets and reference stages of each tested night, by record.
Tested = Mapping[str, tuple[NDArray[np.float64], Stages]]


@dataclass(frozen=True)
class ExtraRun:
    """A finished run, with its records named as the study names them."""

    root: Location
    nights: list[NightPrediction]
    caveats: list[str]

    @classmethod
    def read(cls, root: Location, study: Study) -> Self:
        nights, record = read_finished_run(root)
        cohorts = [cohort["name"] for cohort in record["data"]["cohorts"]]
        ours = [cohort.name for cohort in study.base.cohorts]
        # Only among several cohorts does a record's name begin with its cohort's.
        if len(cohorts) == 1 < len(ours):
            nights = [replace(night, record=f"{cohorts[0]}/{night.record}") for night in nights]
        elif len(ours) == 1 < len(cohorts):
            nights = [
                replace(night, record=night.record.removeprefix(f"{ours[0]}/")) for night in nights
            ]
        return cls(root, nights, record["caveats"])

    def restricted_to(self, tested: Tested) -> list[NightPrediction]:
        """Its predictions for the tested epochs alone."""
        nights = []
        for night in self.nights:
            if night.record not in tested:
                continue
            onsets, reference = tested[night.record]
            _, ours, theirs = np.intersect1d(
                night.onsets.round(1), onsets.round(1), return_indices=True
            )
            stages = night.reference[ours]
            stages[reference[theirs] == Stage.UNSCORED] = Stage.UNSCORED
            scored = stages != Stage.UNSCORED
            if not np.array_equal(stages[scored], reference[theirs][scored]):
                raise SomnorayError(
                    f"{self.root} has other reference stages for {night.record} than the study. "
                    "Evaluate it on the same data, with the same data.scorer."
                )
            if scored.any():
                kept = (night.onsets[ours], stages, night.probabilities[ours])
                nights.append(NightPrediction(night.record, night.person, *kept))
        if not nights:
            raise SomnorayError(
                f"{self.root} has none of the epochs that the study tests. Evaluate it on the "
                "study's cohort."
            )
        return nights


def open_extra_rows(study: Study) -> dict[str, ExtraRun | HypnogramEvaluation]:
    """Each row's run, or the evaluation that will make one. It writes nothing."""
    rows = {}
    for name, place in study.settings.extra_rows.items():
        with naming_the_row(name):
            rows[name] = _open(name, study.request.locate(place), study)
    return rows


def _open(name: str, root: Location, study: Study) -> ExtraRun | HypnogramEvaluation:
    if RunFolder(root).record.exists() or (root / "study.json").exists():
        return ExtraRun.read(root, study)
    if not root.is_folder():
        raise SomnorayError(f"{root}: no such folder. Check the path.")
    data = study.spec.data
    if (root / DESCRIPTION_FILE).exists() or len(study.base.cohorts) > 1:
        raise SomnorayError(f"{root}: not a run. Make one of it with `somnoray evaluate`.")
    overrides = {"name": study.run_name(name), "data.reading": data.reading}
    return HypnogramEvaluation.of(
        root,
        study.request.cohort_file(data.cohort[0]),
        HypnogramOptions(),
        overrides | {"data.scorer": data.scorer},
    )


@contextmanager
def naming_the_row(name: str) -> Iterator[None]:
    try:
        yield
    except OutageError:
        raise
    except SomnorayError as error:
        message = f"study.extra_rows.{name}: {error}"
        if "--hypnogram-" in message:
            message += " That is an option of `somnoray evaluate`; name its run in the study."
        raise SomnorayError(message) from None


def tested_in(nights: Sequence[NightPrediction]) -> Tested:
    return {night.record: (night.onsets, night.reference) for night in nights}


def to_be_tested_in(plan: RunPlan) -> Tested:
    records = {record for fold in plan.folds for record in fold.test}
    return {
        selected.name: (
            selected.night.onset + selected.epochs * float(EPOCH_SECONDS),
            selected.night.stages[selected.epochs],
        )
        for selected in plan.selection.chosen
        if selected.name in records
    }
