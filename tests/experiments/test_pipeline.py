"""The story of a run and of a study, on a cluster that is this process."""

import json
import shutil
import sys
from pathlib import Path

import pytest

from somnoray.common.errors import SomnorayError
from somnoray.common.storage import Location
from somnoray.data.cohorts.declaration import Cohort
from somnoray.data.simulator.simulate_cohort import simulate_cohort
from somnoray.experiments import pipeline, planner
from somnoray.experiments.dry_run import outline_work
from somnoray.experiments.planner import Locations
from somnoray.experiments.runs.run_plan import RunPlan
from somnoray.experiments.spec.spec_request import SpecRequest
from somnoray.experiments.studies.study import load_spec
from support.commands import execute
from support.experiments import SMALL, run_here

RATE = "training.phases.0.optimiser.learning_rate"
BRIEF = SMALL | {"training": {"phases": [{"passes": 1, "steps": 2, "window": 4}]}}
WIDTHS = {"variants": {"narrow": {"model.width": 4}, "wide": {}}}
SEARCH = {"search": {"trials": 2, "space": {RATE: [0.02, 1e-9]}}}


def dry_run(spec, store, runs, source=None):
    return outline_work(load_spec(SpecRequest.of(spec)), Locations.of(store, source, runs))


def calls(monkeypatch, owner, name):
    """The arguments of each call, which still goes through."""
    seen, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args: seen.append(args) or original(*args))
    return seen


def test_the_pipeline_imports_no_ray():
    code = "import sys, somnoray.experiments.pipeline; print('ray' in sys.modules)"
    assert execute(sys.executable, "-c", code).stdout == "False\n"


@pytest.mark.parametrize(
    ("changes", "folds"),
    [
        ({"split": {"folds": 2}}, 2),
        ({"study": WIDTHS | {"repeats": 2}}, 4),
        ({"study": WIDTHS | SEARCH}, 2),
    ],
)
def test_a_dry_run_foretells_the_run(store, tmp_path, changes, folds):
    plan = dry_run(BRIEF | changes, store, tmp_path)["plan"]
    assert not list(tmp_path.iterdir())
    assert run_here(BRIEF | changes, store, tmp_path).run == plan["run"]
    assert plan["folds_to_train"] == len(list(tmp_path.glob("*/folds/*/bundle"))) == folds
    assert dry_run(BRIEF | changes, store, tmp_path)["plan"]["folds_to_train"] == 0


def test_a_source_decides_the_nights_and_without_one_the_store_does(source, tmp_path):
    store, fewer = tmp_path / "store", shutil.copytree(source, tmp_path / "fewer")
    outline = dry_run(BRIEF, store, tmp_path, fewer)
    assert (outline["to_ingest"], outline["plan"], store.exists()) == (6, None, False)
    everyone = run_here(BRIEF, store, tmp_path, fewer).run
    (fewer / "ucddb002.rec").unlink()
    assert dry_run(BRIEF, store, tmp_path, fewer)["plan"]["nights"] == 5
    assert run_here(BRIEF, store, tmp_path, fewer).run != everyone
    assert dry_run(BRIEF, store, tmp_path)["plan"]["run"] == everyone


def test_each_variant_is_planned_once(store, tmp_path, monkeypatch):
    planned = calls(monkeypatch, RunPlan, "of")
    run_here(BRIEF | {"study": WIDTHS}, store, tmp_path)
    assert [experiment.spec.name for experiment, *_ in planned] == ["small.narrow", "small.wide"]


def test_variants_share_their_nights_unless_they_choose_others(store, tmp_path, monkeypatch):
    selected = calls(monkeypatch, planner, "select_nights")
    run_here(BRIEF | {"study": WIDTHS | SEARCH}, store, tmp_path)
    assert [x.spec.split.searching for x, *_ in selected] == [False, True]
    variants = {"all": {}, "fewer": {"data.exclude": ["ucddb002"]}}
    rows = run_here(BRIEF | {"study": {"variants": variants}}, store, tmp_path).rows
    records = [json.loads(Path(row["run"], "run.json").read_text()) for row in rows.values()]
    assert [record["data"]["nights"] for record in records] == [6, 5]


def test_the_weights_to_start_from_are_read_once(store, finished_run, tmp_path, monkeypatch):
    reads = calls(monkeypatch, pipeline, "read_initial_weights")
    spec = BRIEF | {"model": None, "study": {"grid": {RATE: [0.01, 0.02]}}}
    run_here(spec, store, tmp_path, overrides={"training.start_from": finished_run.bundle})
    assert (len(reads), len(list(tmp_path.glob("*/initial-0.safetensors")))) == (1, 2)


def test_a_failed_variant_or_absent_cohort_costs_only_its_row(store, tmp_path):
    study = {"variants": {"steady": {}, "diverging": {RATE: 1e30}}}
    study["external"] = {"again": {"cohort": "svuh-ucd"}, "absent": {"cohort": "shhs1"}}
    result = run_here(SMALL | {"study": study}, store, tmp_path)
    assert list(result.rows) == ["steady", "again"]
    assert "The loss became" in result.failed["diverging"]
    assert "holds no nights of shhs1" in result.failed["absent"]
    with pytest.raises(SomnorayError, match=r"Every variant failed\. The loss became"):
        run_here(SMALL | {"study": {"grid": {RATE: [1e30]}}}, store, tmp_path)


def test_a_study_may_be_the_second_scorer_alone(tmp_path):
    simulate_cohort(Cohort.load("isruc"), Location.of(tmp_path / "in"), 2, 0.3, seed=0)
    result = run_here("utime/isruc-scorers", tmp_path / "store", tmp_path, tmp_path / "in")
    assert (list(result.rows), result.bundle) == (["second-scorer"], None)
    assert 0.5 < result.metrics["accuracy"] < 1
    assert result.caveats == ("The scorings are simulated.",)
