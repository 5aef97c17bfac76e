"""The rows of a study's table, each derived from test predictions."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from somnoray.common.errors import SomnorayError
from somnoray.common.storage import Location
from somnoray.data.recordings.stages import EPOCH_SECONDS, STAGE_NAMES, Stage
from somnoray.evaluation.metadata_filters import metadata_text
from somnoray.evaluation.predictions import NightPrediction
from somnoray.experiments.runs.night_selection import NightSelection
from somnoray.experiments.runs.run_metrics import predictions_of
from somnoray.experiments.runs.run_plan import RunPlan
from somnoray.experiments.studies.study import SECOND_SCORER


@dataclass(frozen=True, eq=False)
class ResultRow:
    """A row of a study's table: the test nights of each repeat, and their arousal metrics."""

    name: str
    repeats: list[list[NightPrediction]]
    run: Location | None = None
    arousals: list[dict[str, Any]] = field(default_factory=list)
    is_subgroup: bool = False
    bundle: str | None = None

    @property
    def nights(self) -> list[NightPrediction]:
        return [night for repeat in self.repeats for night in repeat]


def rows_of(name: str, plans: Sequence[RunPlan], bundle: str | None) -> Iterator[ResultRow]:
    """The rows of a finished variant: its tested phases, itself, and its subgroups."""
    spec, run = plans[0].experiment.spec, plans[0].folder.root
    folds = [[plan.folder.fold(number) for number in range(len(plan.folds))] for plan in plans]
    for phase in (phase.name for phase in spec.training.phases[:-1] if phase.test):
        after = [predictions_of([fold.phase(phase) for fold in repeat]) for repeat in folds]
        yield ResultRow(f"{name}/{phase}", after, run, bundle=folds[0][0].phase(phase).bundle.uri)
    repeats = list(map(predictions_of, folds))
    arousals = [json.loads(plan.folder.metrics.read())["arousals"] for plan in plans]
    yield ResultRow(name, repeats, run, list(filter(None, arousals)), bundle=bundle)
    metadata = plans[0].selection.metadata
    for key in spec.subgroups:
        records = defaultdict(set)
        for night in repeats[0]:
            records[metadata_text(metadata[night.record], key)].add(night.record)
        for value in sorted(records):
            subgroup = [
                [night for night in nights if night.record in records[value]] for nights in repeats
            ]
            yield ResultRow(f"{name}/{value}", subgroup, run, is_subgroup=True)


def second_scorer_row(selection: NightSelection) -> ResultRow:
    """The second scorer as if a model, over every night that has one."""
    nights = []
    for selected in selection.chosen:
        if not len(selected.night.second_stages):
            continue
        first, second = (
            selected.night.stages[selected.epochs],
            selected.night.second_stages[selected.epochs],
        )
        reference = np.where(second == Stage.UNSCORED, second, first)
        certain = np.eye(len(STAGE_NAMES), dtype=np.float32)[second]
        onsets = selected.night.onset + selected.epochs * float(EPOCH_SECONDS)
        nights.append(
            NightPrediction(selected.name, selected.night.person, onsets, reference, certain)
        )
    if not nights:
        raise SomnorayError("study.second_scorer: no night has one. Set it to false.")
    return ResultRow(SECOND_SCORER, [nights])
