"""Compares two finished runs."""

from typing import Any

from somnoray.common.errors import SomnorayError
from somnoray.common.storage import Location
from somnoray.evaluation.bootstrap import Bootstrap
from somnoray.evaluation.paired_comparison import Unit, compare
from somnoray.evaluation.predictions import NightPrediction
from somnoray.experiments.runs.run_folder import RunFolder
from somnoray.experiments.runs.run_metrics import predictions_of
from somnoray.experiments.runs.run_record import read_run_record


def compare_runs(
    runs: tuple[Location, Location], phases: tuple[str | None, str | None], by: Unit, seed: int
) -> dict[str, Any]:
    (first, first_record), (second, second_record) = map(read_finished_run, runs, phases)
    caveats = sorted({*first_record["caveats"], *second_record["caveats"]})
    return compare(first, second, by, Bootstrap(), seed) | {"caveats": caveats}


def read_finished_run(
    root: Location, phase: str | None = None
) -> tuple[list[NightPrediction], dict[str, Any]]:
    """A run's test predictions, and its `run.json`."""
    folder = RunFolder(root)
    if not (folder.record.exists() and folder.metrics.exists()):
        raise SomnorayError(
            f"{root}: not a finished run. Give the `run` of an experiment, or of a study's row."
        )
    record = read_run_record(folder)
    folds = [folder.fold(number) for number in range(record["folds"])]
    if phase and not folds[0].phase(phase).predictions.exists():
        raise SomnorayError(f"{root}: has no tested phase '{phase}'. For the last, name none.")
    results = [fold.phase(phase) if phase else fold for fold in folds]
    return predictions_of(results), record
