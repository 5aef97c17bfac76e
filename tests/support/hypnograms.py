"""Another tool's hypnograms for the nights of a store, and their evaluation without Ray."""

import io
import json

import numpy as np

from somnoray.common.storage import Location
from somnoray.data.store.cohort_store import CohortStore
from somnoray.experiments.pipeline import Pipeline
from somnoray.experiments.planner import Locations
from somnoray.experiments.runs.compare_runs import read_finished_run
from somnoray.experiments.runs.hypnogram_evaluation import HypnogramEvaluation
from somnoray.experiments.runs.hypnogram_folder import HypnogramOptions
from support.experiments import InProcessCluster

NAMES = np.array(["W", "N1", "N2", "N3", "REM", "?"])


def npy(array):
    np.save(content := io.BytesIO(), array)
    return content.getvalue()


def lines(stages):
    return "\n".join(NAMES[stages])


def references(store, cohort="svuh-ucd"):
    nights = CohortStore.within(store, cohort).nights()
    return {record: night.stages for record, night in nights.items()}


def guesses(store, seed=0):
    """Stages that agree with about three in four of the reference's."""
    random = np.random.default_rng(seed)
    return {
        record: np.where(
            (random.random(len(stages)) < 0.7) & (stages >= 0),
            stages,
            random.integers(5, size=len(stages)),
        )
        for record, stages in references(store).items()
    }


def evaluated(folder, store, runs, cohort="svuh-ucd", source=None, overrides=None, **options):
    evaluation = HypnogramEvaluation.of(
        Location.of(folder),
        cohort,
        HypnogramOptions.of(**options),
        {"evaluation.draws": 100, **(overrides or {})},
    )
    pipeline = Pipeline(Locations.of(store, source, runs), InProcessCluster())
    return pipeline.evaluate_hypnograms(evaluation)


def contents(result):
    """A run's predictions by record, its `run.json` and its `metrics.json`."""
    nights, record = read_finished_run(Location.of(result.run))
    metrics = json.loads((Location.of(result.run) / "metrics.json").read())
    return {night.record: night for night in nights}, record, metrics
