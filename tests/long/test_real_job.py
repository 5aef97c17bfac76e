"""Real EEG in S3, through `ray job submit`. These records hold wake and N3 only."""

import csv
import json
import os
from pathlib import Path

import pytest
from sklearn.metrics import cohen_kappa_score

from somnoray.common.storage import Location
from support.commands import execute, somnoray
from support.servers import BIN

pytestmark = [pytest.mark.long, pytest.mark.ray, pytest.mark.timeout(3600)]


def test_held_out_people_reach_a_two_class_kappa_of_0_8(real_data, bucket, dashboard, tmp_path):
    for file in (real_data / "ucddb").iterdir():
        (Location.of(bucket) / "ucddb" / file.name).write(file.read_bytes())
    command = ["somnoray", "run", "utime/svuh-ucd", "--quick", "--json"]
    command += [f"--source={bucket}/ucddb", f"--store={bucket}/store", f"--runs={bucket}/runs"]
    for setting in ("resources.workers=2", "data.exclude=[ucddb022]", "data.max_nights=null"):
        command += ["--set", setting]
    log = execute(BIN / "ray", "job", "submit", "--address", dashboard, "--", *command).stdout
    (result,) = [json.loads(line) for line in log.splitlines() if line.startswith('{"run"')]
    metrics = json.loads((Location.of(result["run"]) / "metrics.json").read())
    print(log, metrics["pooled"]["kappa"], metrics["people"], "people", metrics["confusion"])
    if keep := os.environ.get("SOMNORAY_KEEP_REPORTS"):
        Path(keep, "real-job.html").write_bytes(Location.of(result["report"]).read())
    assert result["metrics"]["kappa"] >= 0.8
    assert any("2-class" in caveat for caveat in result["caveats"])

    somnoray(
        "score", f"{bucket}/ucddb/ucddb022.rec", "--model", result["bundle"], "--out", tmp_path
    )
    stages = [row["stage"] for row in csv.DictReader((tmp_path / "ucddb022.csv").open())]
    codes = (real_data / "ucddb/ucddb022_stage.txt").read_text().split()
    names = {"0": "W", "4": "N3", "5": "N3"}
    pairs = [
        (names[code], stage) for code, stage in zip(codes, stages, strict=True) if code in names
    ]
    kappa = cohen_kappa_score(*zip(*pairs, strict=True))
    print(f"ucddb022: two-class kappa {kappa:.3f} on {len(pairs)} of {len(stages)} epochs")
    assert kappa > 0.5
