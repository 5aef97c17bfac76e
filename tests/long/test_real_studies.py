"""The two band-power studies on 120 real nights, through `ray job submit`, split by person."""

import json
import os
from pathlib import Path

import pytest

from support.commands import execute
from support.docs import paired_difference, update_row, with_interval
from support.servers import BIN

pytestmark = [pytest.mark.long, pytest.mark.ray, pytest.mark.timeout(3 * 3600)]


@pytest.fixture
def submit(real_data, dashboard, tmp_path):
    """With SOMNORAY_KEEP_RUNS naming a folder, a stopped check resumes."""
    folder = Path(os.environ.get("SOMNORAY_KEEP_RUNS", tmp_path))

    def submitted(spec):
        command = ["somnoray", "run", spec, "--json", f"--source={real_data}/sleep-edf-bandpower"]
        command += [f"--store={folder}/store", f"--runs={folder}/runs"]
        log = execute(BIN / "ray", "job", "submit", "--address", dashboard, "--", *command).stdout
        (result,) = [json.loads(line) for line in log.splitlines() if line.startswith('{"run"')]
        assert not result["failed"]
        return json.loads(Path(result["run"], "study.json").read_text())

    return submitted


def test_the_searched_model_holds_up_on_people_that_the_search_never_saw(submit):
    study = submit("bandpower/search")
    row, search = study["rows"]["chosen"], study["search"]
    best = search["trials"][search["best"]]["parameters"]
    chosen = ", ".join(f"{key.rpartition('.')[2]} {value:.3g}" for key, value in best.items())
    cells = [with_interval(row["pooled"][name]) for name in ("macro_f1", "kappa")]
    update_row("A search on Sleep-EDF", "Chosen", chosen, str(row["people"]), *cells)
    assert row["pooled"]["macro_f1"]["value"] >= 0.70
    assert row["pooled"]["kappa"]["value"] >= 0.69


def test_context_helps(submit):
    rows = submit("bandpower/context")["rows"]
    for name, row in rows.items():
        gain = paired_difference(row, "macro_f1")
        cells = [with_interval(row["pooled"][key]) for key in ("kappa", "macro_f1")]
        update_row("Context on Sleep-EDF", name.removeprefix("epochs-"), *cells, gain)
    assert rows["epochs-100"]["against_baseline"]["metrics"]["macro_f1"]["interval"][0] > 0
