"""`make demo`, and the control with shuffled labels. Simulated data."""

import re
import time
from pathlib import Path

import pytest

from support import network
from support.commands import REPOSITORY, execute, somnoray, somnoray_json

pytestmark = [pytest.mark.long, pytest.mark.ray, pytest.mark.timeout(3600)]


def test_the_demo_learns_on_loopback_alone_and_prints_where_its_results_are(tmp_path):
    started = time.monotonic()
    command = [*network.traced(tmp_path / "trace"), "make", "demo", f"DEMO={tmp_path}"]
    printed = execute(*command, cwd=REPOSITORY).stdout
    assert network.beyond_loopback(tmp_path / "trace") == []
    print(printed, f"took {time.monotonic() - started:.0f} s")
    assert float(re.search(r"kappa ([\d.]+)", printed)[1]) >= 0.6
    for label in ("Report", "Scored"):
        assert Path(re.search(rf"^{label}: (.*)", printed, re.MULTILINE)[1]).stat().st_size


def test_shuffled_labels_teach_nothing(tmp_path):
    somnoray("simulate", "svuh-ucd", tmp_path / "in", "--nights", 12, "--hours", 3)
    options = ["--source", "in", "--quick", "--set", "data.shuffle_labels=true"]
    result = somnoray_json("run", "utime/svuh-ucd", *options, cwd=tmp_path)
    print(result["metrics"])
    assert abs(result["metrics"]["kappa"]) < 0.1
