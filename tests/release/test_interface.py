"""Programs that were written against a release keep working."""

from typer.main import get_command

from somnoray.cli.app import app
from support.interface import offered
from support.release import listed, recorded, released_keys


def test_all_that_was_released_is_still_offered():
    now = set(offered())
    assert [line for line in listed() if line not in now and not line.startswith("json ")] == []


def test_all_that_is_offered_is_listed():
    before = set(listed())
    assert [line for line in offered() if line not in before] == []


def test_the_json_of_every_command_is_held():
    replayed = {command.split()[0] for command in recorded("outputs.json")}
    commands = get_command(app).commands
    assert [name for name in commands if name not in replayed and not released_keys(name)] == []
