"""`Cohort.to_ray`, in a process that has not started Ray."""

import json
import shutil
import sys

import psutil
import pytest

from somnoray.data.cohorts.declaration import Cohort
from support.commands import REPOSITORY, execute
from support.experiments import ingest_here
from support.servers import title, wait_until


@pytest.mark.ray
def test_unlike_nights_are_a_dataset_on_a_private_cluster(lab, bucket, tmp_path):
    ingest_here(Cohort.load("folder"), lab / "source", bucket)
    local = shutil.copytree(lab / "store", tmp_path / "store")
    script = REPOSITORY / "tests/support/to_ray_script.py"
    done = execute(sys.executable, script, local, bucket, tmp_path)
    results = json.loads(done.stdout.splitlines()[-1])
    ray_folder = results.pop("ray_folder")
    assert results == {
        "batched": [["anna", 120], ["ben", 110], ["cleo", 150]],
        "mapped": [[24000], [0], [0]],
        "events": [[12, "arousal obstructive_apnea", [50, 80], [5, 12]]],
        "written": {name: [0, 0, 24000] for name in ("plain", "batched", "mapped")},
        "chosen": ["event_durations", "ECG", "ECG_rate", "ECG_unit"],
        "rates": [["cleo", ""], ["anna", "uV"]],
        "people": [["p1"], ["p1"]],
        "missing": True,
    }
    wait_until(
        lambda: not any(ray_folder in title(process) for process in psutil.process_iter()),
        "the cluster to end with its process",
        seconds=30,
    )
