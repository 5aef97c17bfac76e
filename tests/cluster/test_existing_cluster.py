"""On a cluster that is already running, with its data on S3."""

import json

import pytest
import yaml

import somnoray
from somnoray.common.storage import Location
from support.commands import somnoray as command
from support.commands import somnoray_json
from support.experiments import TINY
from support.release import assert_released_keys

pytestmark = pytest.mark.ray

# The nodes have no setting of their own, so this one must travel to the workers.
REDUCED = {"SOMNORAY_PRECISION": "bfloat16"}


@pytest.fixture
def spec(tmp_path):
    (tmp_path / "tiny.yaml").write_text(yaml.safe_dump(TINY))
    return tmp_path / "tiny.yaml"


def test_a_submitted_job_goes_from_s3_to_a_bundle(dashboard, source, bucket, spec):
    for file in source.iterdir():
        (Location.of(bucket) / "in" / file.name).write(file.read_bytes())
    (Location.of(bucket) / "in/ucddb099.rec").write(b"not a recording")
    places = ["--source", f"{bucket}/in", "--store", f"{bucket}/store", "--runs", f"{bucket}/a b;c"]
    done = command("submit", spec, "--address", dashboard, *places, "--json", env=REDUCED)
    result = json.loads(done.stdout)
    assert_released_keys("submit", result)
    history = Location.of(result["run"]) / "folds/0/history.json"
    assert b'"precision": "bfloat16"' in history.read()
    assert "pass 3 of 3" in done.stderr
    assert result["run"].startswith(f"{bucket}/a b;c/tiny-")
    assert b"ucddb099" in Location.of(result["report"]).read()
    assert len(somnoray.Scorer.load(result["bundle"]).score(source / "ucddb002.rec").stages) == 120

    counts = somnoray_json("ingest", "svuh-ucd", f"{bucket}/in", "--store", f"{bucket}/store")
    assert (counts["ingested"], counts["skipped"], counts["failed"]) == (0, 6, 1)
    again = somnoray.run(spec, store=f"{bucket}/store", runs=f"{bucket}/a b;c")
    assert (again.run, again.metrics) == (result["run"], result["metrics"])


def test_submit_fails_with_a_job_that_could_never_be_scheduled(dashboard, store, spec, tmp_path):
    options = ["--address", dashboard, "--store", store, "--set", "resources.workers=4"]
    done = command("submit", spec, *options, status=1, cwd=tmp_path)
    assert done.stderr.count("can never be placed on 1 node(s) with 4 CPU(s)") == 1


def test_pages_are_exported_and_a_bad_record_is_set_aside(dashboard, tmp_path):
    somnoray_json("simulate", "svuh-ucd", tmp_path / "in", "--nights", 2, "--hours", 0.05)
    (tmp_path / "in/ucddb003.rec").write_bytes(b"not a recording")
    result = somnoray_json("export-pages", "svuh-ucd", tmp_path / "in", tmp_path / "out")
    assert (result["exported"], list(result["failures"])) == (1, ["ucddb003"])
    assert len(list((tmp_path / "out").rglob("*.png"))) == 6
