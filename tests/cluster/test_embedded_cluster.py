"""On the cluster that Somnoray starts for itself."""

import json
import os
import signal
from pathlib import Path

import psutil
import pytest
import yaml

from support.commands import execute
from support.experiments import TINY
from support.network import beyond_loopback, traced
from support.servers import BIN, running, wait_until

pytestmark = pytest.mark.ray

# As a user's shell has it: none of the switches that the other tests set, and Ctrl-C works even if
# the tests run in the background, where it is ignored.
PLAIN = ["env", "--default-signal=INT"]
PLAIN += [f"--unset={name}" for name in os.environ if name.startswith("RAY_")]


def test_ctrl_c_leaves_nothing_running_and_the_same_command_resumes_on_loopback(source, tmp_path):
    spec, log, home = tmp_path / "tiny.yaml", tmp_path / "log", tmp_path / "home"
    spec.write_text(yaml.safe_dump(TINY | {"resources": {"workers": 2}}))
    home.mkdir()
    command = [*PLAIN, f"HOME={home}", BIN / "somnoray", "run", spec, "--source", source, "--json"]
    command += ["--store", tmp_path / "store", "--runs", tmp_path / "runs"]
    command += ["--set", "training.phases.0.passes=8"]

    with running(command, log) as process:
        wait_until(
            lambda: "pass 1 of" in log.read_text() or process.poll() is not None, "a pass", 300
        )
        assert process.poll() is None, log.read_text()
        children = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
        wait_until(lambda: not any(map(is_alive, children)), "Ray's processes to end", 30)
    assert "Traceback" not in log.read_text()

    done = execute(*traced(tmp_path / "trace"), *command)
    assert "Resuming after pass" in done.stderr
    assert Path(json.loads(done.stdout)["report"]).exists()
    assert beyond_loopback(tmp_path / "trace") == []
    assert not list(home.glob("*ray*"))


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
