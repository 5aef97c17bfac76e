"""Compares two finished runs."""

from typing import Any

from somnoray.errors import SomnorayError
from somnoray.evaluation.bootstrap import Bootstrap
from somnoray.evaluation.comparison import Unit, compare
from somnoray.evaluation.predictions import NightPrediction
from somnoray.formats import parse_versioned
from somnoray.locations import Location
from somnoray.runs.closing import predictions_of
from somnoray.runs.folder import RunFolder


def compare_runs(
    runs: tuple[Location, Location], phases: tuple[str | None, str | None], by: Unit, seed: int
) -> dict[str, Any]:
    (first, caveats), (second, more) = map(_read, runs, phases)
    return compare(first, second, by, Bootstrap(), seed) | {"caveats": sorted({*caveats, *more})}


def _read(root: Location, phase: str | None) -> tuple[list[NightPrediction], list[str]]:
    folder = RunFolder(root)
    if not (folder.record.exists() and folder.metrics.exists()):
        raise SomnorayError(
            f"{root}: not a finished run. Give the `run` of an experiment, or of a study's row."
        )
    record = parse_versioned("run", folder.record.read(), folder.record)
    folds = [folder.fold(number) for number in range(record["folds"])]
    if phase and not folds[0].phase(phase).predictions.exists():
        raise SomnorayError(f"{root}: has no tested phase '{phase}'. For the last, name none.")
    return predictions_of([fold.phase(phase) if phase else fold for fold in folds]), record[
        "caveats"
    ]
