"""What earlier releases offered, as `tests/release/` records it."""

import json
from pathlib import Path

RELEASE = Path(__file__).parents[1] / "release"
FIXTURES = RELEASE / "fixtures/58d4a83"


def recorded(name):
    return json.loads((FIXTURES / name).read_text())


def listed():
    lines = (RELEASE / "interface.txt").read_text().splitlines()
    return [line for line in lines if line and not line.startswith("#")]


def released_keys(source):
    """Of a command or a route whose output is not among the fixtures."""
    prefix = f"json {source}: "
    lines = (line.removeprefix(prefix) for line in listed() if line.startswith(prefix))
    return {key for line in lines for key in line.split()}


def assert_released_keys(source, output):
    assert set() < released_keys(source) <= output.keys()
