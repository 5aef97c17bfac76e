"""A tiny experiment, and its steps in this process without Ray."""

import torch

from somnoray.locations import Location
from somnoray.runs.closing import close_run
from somnoray.runs.fold import FoldWork
from somnoray.runs.loading import load_experiment
from somnoray.runs.opening import open_run
from somnoray.runs.plan import make_plan
from somnoray.store.cohort_store import CohortStore
from somnoray.store.ingest import ingest
from somnoray.store.view_cache import read_spans
from somnoray.training.loop import Observer
from somnoray.training.team import Team
from somnoray.views.caching import unfinished

ALONE = Team(0, 1, torch.device("cpu"))
TINY = {
    "name": "tiny",
    "data": {"cohort": "svuh-ucd"},
    "view": {"name": "waveform", "rate": 32},
    "model": {"name": "utime", "filters": 4, "pools": [8, 6], "batch_norm_momentum": 0.3},
    "split": {"test": 0.34, "validation": 0.25},
    "training": {
        "phases": [
            {
                "passes": 3,
                "steps": 4,
                "window": 3,
                "batch_size": 4,
                "schedule": "cosine",
                "optimiser": {"learning_rate": 0.01},
            }
        ]
    },
    "evaluation": {"draws": 100},
}


def one_by_one(tasks):
    return [task() for task in tasks]


def ingest_here(cohort, source, store):
    return ingest(cohort, Location.of(source), CohortStore.within(store, cohort.name), one_by_one)


def planned(store, runs, overrides=None, spec=TINY, **options):
    return plan_here(load_experiment(spec, overrides=overrides, **options), store, runs)


def plan_here(experiment, store, runs):
    nights = {
        cohort.name: list(CohortStore.within(store, cohort.name).nights().values())
        for cohort in experiment.cohorts
    }
    plan = make_plan(experiment, Location.of(store), nights, Location.of(runs))
    one_by_one(unfinished(plan.view_tasks))
    return plan


def trained(plan, observer=None):
    for number in open_run(plan, {}):
        FoldWork.of(plan, number).run(ALONE, read_spans, observer or Observer())
    return close_run(plan)


class InterruptAt(Observer):
    def __init__(self, phase, number, step):
        self._moment = (phase, number, step)

    def stepped(self, phase, number, step, steps):
        if (phase.name, number, step) == self._moment:
            raise InterruptedError
