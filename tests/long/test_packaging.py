"""An installed copy works away from the checkout."""

import csv
import json
from pathlib import Path

import pytest
import requests

from support.commands import execute
from support.installed import installed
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
