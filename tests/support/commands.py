"""Runs the `somnoray` command as a user would."""

import json
import os
import subprocess
from pathlib import Path

from support.release import released_keys
from support.servers import BIN

REPOSITORY = Path(__file__).parents[2]


def execute(*command, status=0, cwd=None, env=None):
    done = subprocess.run(
        list(map(str, command)),
        capture_output=True,
        text=True,
        cwd=cwd,
        env=os.environ | (env or {}),
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done


def somnoray(*arguments, **options):
    done = execute(BIN / "somnoray", *arguments, **options)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def somnoray_json(*arguments, **options):
    output = json.loads(somnoray(*arguments, "--json", **options).stdout)
    assert released_keys("error" if "error" in output else arguments[0]) <= output.keys()
    return output
