"""What `submit` sends is enough: the job's command plans the same work once the project is gone."""

import json
import os
import shutil
import sys
from pathlib import Path

import safetensors.torch
import torch

from somnoray.cluster import job_folder
from somnoray.common.storage import Location
from somnoray.common.user_code.sent_files import INDEX, INDEX_VARIABLE
from somnoray.experiments.dry_run import outline_work
from somnoray.experiments.planner import Locations
from somnoray.experiments.runs.run_record import read_initial_weights
from somnoray.experiments.spec.spec_request import SpecRequest
from somnoray.experiments.studies.study import load_spec
from support.commands import execute
from support.experiments import SMALL, TINY
from support.own_code import NET, project, write


def send(spec, job, runs, **options):
    job.mkdir()
    work = load_spec(request := SpecRequest.of(spec, **options))
    return work, job_folder.write_job_folder(request, work, job, Location.of(runs))


def test_a_study_names_the_same_folder_in_the_job(store, finished_run, tmp_path, monkeypatch):
    folder, job, runs = tmp_path / "project", tmp_path / "job", tmp_path / "runs"
    variants = {
        "mine": {"model.initial_weights": "start.safetensors"},
        "other": {"model.name": "nets.second:Net", "data.cohort": "lab.yaml"},
        "tuned": {"recipe": "small.yaml", "model": None, "training.start_from": "bundle"},
    }
    spec = project(folder, study={"variants": variants, "external": {"x": {"cohort": "x.yaml"}}})
    lab = {"extends": "svuh-ucd", "name": "svuh-ucd"}
    write(folder, {"nets/second.py": NET, "lab.yaml": lab, "x.yaml": lab, "small.yaml": SMALL})
    write(folder, {"private-notes.py": "NOT_FOR_THE_CLUSTER = 1"})
    safetensors.torch.save_file({"head.bias": torch.ones(5)}, folder / "start.safetensors")
    shutil.copytree(finished_run.bundle, folder / "bundle")
    monkeypatch.chdir(folder)
    work, options = send(spec, job, runs, overrides={"seed": 3})
    expected = outline_work(work, Locations.of(store, None, runs))["plan"]["run"]

    monkeypatch.chdir(tmp_path)
    shutil.rmtree(folder)
    command = [
        sys.executable,
        "-m",
        "somnoray",
        "run",
        "spec.yaml",
        *options,
        "--dry-run",
        "--json",
    ]
    done = execute(*command, "--store", store, "--runs", runs, cwd=job, env={INDEX_VARIABLE: INDEX})
    assert json.loads(done.stdout)["plan"]["run"] == expected
    assert "x.yaml" in json.loads((job / INDEX).read_text())["files"]
    assert not list(job.rglob("private-notes.py"))


def test_code_that_only_a_search_may_choose_is_sent(tmp_path):
    space = {"training.phases.0.loss": ["dice", "parts.py:soft_f1"]}
    send(project(tmp_path, study={"search": {"space": space}}), tmp_path / "job", tmp_path / "runs")
    assert len(list(tmp_path.glob("job/code/*/parts.py"))) == 1


def test_large_weights_and_other_results_go_beside_the_runs(
    finished_run, bucket, tmp_path, monkeypatch
):
    monkeypatch.setattr(job_folder, "MAX_WEIGHTS_BYTES", 100)
    bundle = shutil.copytree(finished_run.bundle, tmp_path / "bundle")
    overrides = {"training.start_from": str(bundle), "study.extra_rows.old": finished_run.run}
    work, _ = send(TINY, tmp_path / "job", bucket, overrides=overrides)
    shutil.rmtree(bundle)
    monkeypatch.chdir(tmp_path / "job")
    monkeypatch.setenv(INDEX_VARIABLE, INDEX)
    (found,) = read_initial_weights(work.spec.model, str(bundle))
    expected = safetensors.torch.load_file(Path(finished_run.bundle, "model.safetensors"))
    torch.testing.assert_close(dict(found), expected)
    assert not os.path.exists("weights")
    row = work.request.locate(finished_run.run)
    assert row.uri.startswith(f"{bucket}/.sent/")
    assert "folds/0/predictions.parquet" in row.files()
