"""An installed copy works away from the checkout. It borrows its dependencies from this one."""

import csv
import json
import sys
import sysconfig
import venv
from pathlib import Path

import pytest
import requests

from support.commands import REPOSITORY, execute
from support.scoring import ON_UCDDB022, against_the_experts, serving

pytestmark = [pytest.mark.long, pytest.mark.ray, pytest.mark.timeout(3600)]


@pytest.mark.parametrize("kind", ["wheel", "git"])
def test_an_installed_copy_runs_a_shipped_spec(kind, source, tmp_path):
    command = ["run", "utime/svuh-ucd", "--source", source, "--quick", "--json"]
    result = json.loads(execute(installed(kind, tmp_path), *command, cwd=tmp_path).stdout)
    assert "no reproduction" in Path(result["report"]).read_text()


def test_a_wheel_s_starter_model_stages_a_real_night_and_its_page_is_served(real_data, tmp_path):
    somnoray, night = installed("wheel", tmp_path), real_data / "ucddb/ucddb022.rec"
    execute(somnoray, "score", night, "--out", "scored", cwd=tmp_path)
    rows = csv.DictReader((tmp_path / "scored/ucddb022.csv").read_text().splitlines())
    kappa, macro_f1 = against_the_experts([row["stage"] for row in rows], real_data)
    print(f"ucddb022: kappa {kappa:.3f}, macro F1 {macro_f1:.3f}")
    assert (kappa, macro_f1) == pytest.approx(ON_UCDDB022, abs=0.005)
    with serving(tmp_path, command=[somnoray]) as service:
        for path in ("/", "/page/main.js", "/page/style.css"):
            assert requests.get(service.url + path).status_code == 200


def installed(kind, tmp_path):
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
    return tmp_path / "env/bin/somnoray"
