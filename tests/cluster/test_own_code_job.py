"""A user's project on a cluster whose nodes cannot see its folder."""

import json
import os
import shutil
from pathlib import Path

import pytest
import requests
import safetensors.torch
import torch

from somnoray import Scorer
from support.commands import execute
from support.experiments import run_here
from support.own_code import EVERY_PART, NET, PHASE, project, write
from support.scoring import serving
from support.servers import BIN, running, wait_until

pytestmark = pytest.mark.ray

FAILS_LATE = NET.replace(
    "def forward(self, x):",
    """def forward(self, x):
            self.calls = getattr(self, "calls", 0) + 1
            print("call", self.calls)
            if self.calls == 15:  # More than the check before Ray makes.
                self.break_down()
            return self.stage(x)

        def break_down(self):
            raise KeyError("late")

        def stage(self, x):""",
)


def test_a_job_needs_none_of_the_projects_files_and_two_workers_train_as_one(
    dashboard, store, tmp_path
):
    """The folder is deleted as soon as the job is sent. The loss is no sum over epochs."""
    folder = tmp_path / "project"
    steady = {key: EVERY_PART[key] for key in ("view", "training.phases.0.loss")}
    steady |= {"data.cohort": ["lab.yaml"], "model.initial_weights": "start.safetensors"}
    phase = PHASE | {"steps": 5, "batch_size": 5, "optimiser": {"name": "SGD", "learning_rate": 1}}
    spec = project(folder, training={"phases": [phase]}, set=steady)
    write(folder, {"lab.yaml": {"extends": "svuh-ucd", "name": "svuh-ucd"}})
    safetensors.torch.save_file({"head.bias": torch.arange(5.0)}, folder / "start.safetensors")
    alone = run_here(spec, store, tmp_path / "alone")

    command = [BIN / "somnoray", "submit", spec, "--address", dashboard, "--store", store, "--json"]
    command += ["--runs", tmp_path / "runs", "--set", "resources.workers=2"]
    with running(command, log := tmp_path / "job.log") as client:
        wait_until(lambda: "Submitted" in log.read_text() or client.poll() is not None, "the job")
        shutil.rmtree(folder)
        assert client.wait(600) == 0, log.read_text()
    bundles = (json.loads(log.read_text().splitlines()[-1])["bundle"], alone.bundle)
    found, expected = (safetensors.torch.load_file(f"{x}/model.safetensors") for x in bundles)
    torch.testing.assert_close(found, expected, atol=1e-4, rtol=0)


def test_a_workers_traceback_and_prints_are_shown(dashboard, store, tmp_path):
    spec = project(tmp_path)
    write(tmp_path, {"my_net.py": FAILS_LATE})
    done = execute(BIN / "somnoray", "run", spec, "--store", store, status=1, cwd=tmp_path)
    for words in ("spec: call 14", "self.break_down()", "in break_down", "KeyError: 'late'"):
        assert words in done.stderr
    assert "starts again" not in done.stderr


def test_a_trusted_bundle_is_served_and_a_client_can_name_no_other(store, source, tmp_path):
    result = run_here(project(tmp_path / "project"), store, tmp_path / "runs")
    shutil.rmtree(tmp_path / "project")
    other = Path(shutil.copytree(result.bundle, tmp_path / "other"))
    night = (source / "ucddb002.rec").read_bytes()
    expected = Scorer.load(other, trust_code=True).score(night).stages
    options = ["--model", f"mine={result.bundle}", "--max-replicas=1", "--trust-code"]
    with serving(tmp_path, *options) as service:
        reply = requests.post(f"{service.url}/v1/score", night)
        assert reply.json()["stages"] == list(expected)
        (card,) = requests.get(f"{service.url}/v1/models").json()["models"]
        assert card["architecture"] == "my_net.py:Net"
        for name in (os.fspath(other), "my_net.py:Net", "os:system"):
            reply = requests.post(f"{service.url}/v1/score", night, params={"model": name})
            assert reply.status_code == 404
        assert requests.post(f"{service.url}/v1/score?trust_code=true", night).status_code == 422
