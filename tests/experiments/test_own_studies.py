"""A user's model in studies beside shipped ones, and the examples."""

import json
import re
from pathlib import Path

import pytest
import yaml

from somnoray.common.storage import Location
from somnoray.experiments.dry_run import outline_work
from somnoray.experiments.pipeline import Pipeline
from somnoray.experiments.planner import Locations
from somnoray.experiments.spec.spec_request import SpecRequest
from somnoray.experiments.studies.study import load_spec
from support.commands import REPOSITORY
from support.experiments import SMALL, InProcessCluster, run_here
from support.own_code import NET, PARTS, project, write

EXAMPLES = REPOSITORY / "examples"
SHORT = {"training.phases.0.passes": 1, "training.phases.0.steps": 2, "evaluation.draws": 100}


def test_a_searched_model_is_compared_with_an_untuned_recipe_on_the_same_people(store, tmp_path):
    search = {"trials": 2, "space": {"model.width": [5, 6], "training.phases.0.steps": [7, 9]}}
    variants = {"mine": {}, "ours": {"recipe": "small.yaml"}}
    external = {"again": {"cohort": "lab.yaml"}}
    spec = project(tmp_path, study={"search": search, "variants": variants, "external": external})
    other_split = {"split": {"folds": 3}, "seed": 5}
    lab = {"extends": "svuh-ucd", "name": "svuh-ucd"}
    write(tmp_path, {"small.yaml": SMALL | other_split, "lab.yaml": lab})
    result = run_here(spec, store, tmp_path / "runs")
    assert not result.failed
    mine, ours, again = (Path(row["run"]) for row in result.rows.values())
    assert (mine / "splits.json").read_text() == (ours / "splits.json").read_text()
    specs = [yaml.safe_load((run / "spec.yaml").read_text()) for run in (mine, ours)]
    found = [(x["model"]["width"], x["training"]["phases"][0]["steps"]) for x in specs]
    study = json.loads(Path(result.run, "study.json").read_text())
    best = study["search"]["trials"][study["search"]["best"]]["parameters"]
    assert found == [tuple(best.values()), (8, 20)]
    assert study["rows"]["ours"]["against_baseline"]["metrics"]["kappa"]["interval"]

    pipeline = Pipeline(Locations.of(store, None, tmp_path / "runs"), InProcessCluster())
    evaluated = pipeline.evaluate(Location.of(result.bundle), "svuh-ucd", {}, trust_code=True)
    assert evaluated.metrics["kappa"] == result.rows["again"]["kappa"]
    assert Path(evaluated.run).name.startswith("Net-on-svuh-ucd-")
    assert "my_net.py:Net" in (again / "report.html").read_text()


def test_a_searched_key_of_the_model_reaches_only_the_same_authors_models_that_take_it(tmp_path):
    variants = {
        "same": {},
        "sibling": {"model.name": "other.py:Net"},
        "plain": {"model": "other.py:Plain"},
        "shipped": {"model": "band-power"},
    }
    space = {"model.width": [3, 4], "training.phases.0.steps": [7, 9]}
    spec = project(tmp_path, study={"search": {"space": space}, "variants": variants})
    write(tmp_path, {"other.py": NET + "\n    Plain = lambda: Net(1, 15, 5)"})
    tuned = load_spec(SpecRequest.of(spec)).variants_with({key: x[0] for key, x in space.items()})
    specs = [repeats[0].spec for repeats in tuned.values()]
    assert [spec.model.model_dump().get("width") for spec in specs] == [3, 3, None, 64]
    assert {spec.training.phases[0].steps for spec in specs} == {7}


def test_set_and_the_grid_leave_a_recipes_model_alone():
    overrides = {"model.width": 4, "study.grid": {"view.rate": [64, 100]}, "seed": 3}
    variants = load_spec(
        SpecRequest.of(EXAMPLES / "against_utime.yaml", overrides=overrides)
    ).variants
    found = {name: (x.spec.view.rate, x.spec.seed) for name, (x,) in variants.items()}
    assert found == {"utime": (100, 3), "mine_rate-64": (64, 3), "mine_rate-100": (100, 3)}


def test_an_edit_of_code_that_only_the_search_names_starts_a_new_study(store, tmp_path):
    space = {"training.phases.0.loss": ["dice", "parts.py:soft_f1"]}
    spec, folders = project(tmp_path, study={"search": {"space": space}}), set()
    for edit in ("", "", "\n    edited = True"):
        write(tmp_path, {"parts.py": PARTS + edit})
        outline = outline_work(load_spec(SpecRequest.of(spec)), Locations.of(store, None, tmp_path))
        folders.add(outline["plan"]["run"])
    assert len(folders) == 2


def test_a_study_without_variants_and_a_grid_of_files_have_plain_names(tmp_path):
    spec = project(tmp_path, study={"repeats": 2})
    assert list(load_spec(SpecRequest.of(spec)).variants) == ["Net"]
    write(tmp_path, {"sub/other.py": NET})
    grid = {"study.grid": {"model.name": ["my_net.py:Net", "sub/other.py:Net"]}}
    names = load_spec(SpecRequest.of(spec, overrides=grid)).variants
    assert list(names) == ["name-my_net.py-Net", "name-sub-other.py-Net"]


def test_the_example_study_gives_a_table_beside_u_time(store, tmp_path):
    result = run_here(EXAMPLES / "against_utime.yaml", store, tmp_path, overrides=SHORT, quick=True)
    assert (list(result.rows), result.failed) == (["utime", "mine"], {})
    specs = [yaml.safe_load(Path(x["run"], "spec.yaml").read_text()) for x in result.rows.values()]
    assert [spec["model"]["name"] for spec in specs] == ["utime", "my_net.py:Net"]
    assert specs[0]["split"] == specs[1]["split"]


@pytest.mark.parametrize("name", ["my_net", "my_parts"])
def test_an_example_learns(name, store, tmp_path):
    shorter = {"training.phases.0.passes": 2, "training.phases.0.steps": 30, "model.width": 16}
    result = run_here(EXAMPLES / f"{name}.yaml", store, tmp_path, overrides=shorter, quick=True)
    history = json.loads(Path(result.run, "folds/0/history.json").read_text())
    assert history[1]["loss"] < 0.9 * history[0]["loss"]


@pytest.mark.parametrize("page", ["README.md", "docs/own-model.md", "docs/own-code.md"])
def test_the_docs_show_the_examples_as_they_are(page):
    shown = re.findall(r"(?s)```\w+\n# examples/(\S+)\n(.*?)```", (REPOSITORY / page).read_text())
    assert shown
    assert [name for name, text in shown if text not in (EXAMPLES / name).read_text()] == []
    assert len((EXAMPLES / "my_net.py").read_text().splitlines()) < 40
