"""An installed copy works away from the checkout. It borrows its dependencies from this one."""

import json
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from support.commands import REPOSITORY, execute

pytestmark = [pytest.mark.long, pytest.mark.timeout(3600)]


@pytest.mark.parametrize("kind", ["wheel", "git"])
def test_an_installed_copy_runs_a_shipped_spec(kind, source, tmp_path):
    requirement = f"git+{REPOSITORY.as_uri()}"
    if kind == "wheel":
        execute(sys.executable, "-m", "build", "--no-isolation", "-o", tmp_path, REPOSITORY)
        (requirement,) = tmp_path.glob("*.whl")
    venv.create(tmp_path / "env")
    python = tmp_path / "env/bin/python"
    (packages,) = tmp_path.glob("env/lib/*/site-packages")
    # The folder is searched, but not the checkout that its own .pth files point to.
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    execute(
        python,
        "-m",
        "pip",
        "install",
        "--no-build-isolation",
        "--no-index",
        "--ignore-installed",
        "--no-deps",
        requirement,
    )
    where = execute(python, "-c", "import somnoray; print(somnoray.__file__)", cwd=tmp_path)
    assert where.stdout.startswith(str(packages))

    command = ["run", "utime/svuh-ucd", "--source", source, "--quick", "--json"]
    result = json.loads(execute(tmp_path / "env/bin/somnoray", *command, cwd=tmp_path).stdout)
    assert "no reproduction" in Path(result["report"]).read_text()
