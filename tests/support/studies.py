"""A study without a search, in this process."""

from somnoray.locations import Location
from somnoray.runs.loading import experiment_of
from somnoray.studies.closing import close_study
from somnoray.studies.rows import rows_of
from somnoray.studies.study import Study
from support.experiments import plan_here, trained


def closed_here(request, store, runs):
    study, rows, results = Study.of(request, experiment_of(request)), [], {}
    for name, repeats in study.variants({}).items():
        plans = [plan_here(experiment, store, runs) for experiment in repeats]
        results[name], *_ = map(trained, plans)
        rows += rows_of(name, plans, results[name].bundle)
    return close_study(study, Location.of(runs) / "study", rows, results, None, {}, [])[1]
