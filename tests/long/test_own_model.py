"""A researcher's path on 120 real nights: from a wheel and one file to a table and a service."""

import json
import shutil

import pytest
import requests

from somnoray.common.storage import Location
from support.commands import execute
from support.docs import paired_difference, update_row, with_interval
from support.installed import installed
from support.nodes import three_nodes
from support.own_code import write
from support.scoring import against_the_experts, serving

pytestmark = [pytest.mark.long, pytest.mark.ray, pytest.mark.timeout(5400)]

GRU = """
    from torch import nn

    class Net(nn.Module):
        def __init__(self, channels, samples, classes, hidden=32, dropout=0.1):
            super().__init__()
            self.encoder = nn.Sequential(nn.Linear(channels * samples, hidden), nn.GELU())
            self.context = nn.GRU(hidden, hidden, batch_first=True, bidirectional=True)
            self.head = nn.Sequential(nn.Dropout(dropout), nn.Linear(2 * hidden, classes))

        def forward(self, x):
            return self.head(self.context(self.encoder(x.flatten(2)))[0])
"""
STUDY = """
    extends: bandpower/sleep-edf
    model: {name: "gru.py:Net"}
    view: band-power
    study:
      search:
        trials: 4
        space:
          model.hidden: [32, 64]
          model.dropout: {low: 0.0, high: 0.4}
      variants:
        gru: {}
        band-power: {recipe: bandpower/sleep-edf}
      baseline: band-power
"""


def test_a_users_model_is_searched_compared_and_served(real_data, s3_endpoint, bucket, tmp_path):
    somnoray, project = installed("wheel", tmp_path), tmp_path / "project"
    write(project, {"gru.py": GRU, "study.yaml": STUDY})
    for file in (real_data / "sleep-edf-bandpower").iterdir():
        (Location.of(bucket) / "in" / file.name).write(file.read_bytes())
    with (
        three_nodes(tmp_path, s3_endpoint) as cluster,
        cluster.submitted(somnoray, project / "study.yaml", f"{bucket}/in", bucket) as job,
    ):
        assert cluster.can_see("/etc/passwd")
        assert not cluster.can_see(project / "gru.py")
        result = job.result(seconds=5000)
    study = json.loads((Location.of(result["run"]) / "study.json").read())
    assert not study["failures"]
    assert len({json.dumps(trial["parameters"]) for trial in study["search"]["trials"]}) == 4
    runs = [Location.of(row["run"]) for row in result["rows"].values()]
    assert len({(run / "splits.json").read() for run in runs}) == 1
    assert json.loads((runs[0] / "run.json").read())["data"]["nights"] == 120
    for name, row in study["rows"].items():
        cells = [with_interval(row["pooled"][metric]) for metric in ("macro_f1", "kappa")]
        cells = [str(row["people"]), *cells, paired_difference(row, "macro_f1")]
        update_row("A user's model on Sleep-EDF", f"`{name}`", *cells)
        assert row["pooled"]["kappa"]["value"] > 0.6

    shutil.rmtree(project)
    stored, bundle = runs[0] / "folds/0/bundle", Location.of(tmp_path / "elsewhere")
    for name in stored.files():
        (bundle / name).write((stored / name).read())
    refused = execute(somnoray, "serve", "--port=0", "--model", bundle, status=1, cwd=tmp_path)
    assert "add --trust-code" in refused.stderr
    with serving(tmp_path, "--model", bundle, "--trust-code", command=[somnoray]) as service:
        night = (real_data / "ucddb/ucddb022.rec").read_bytes()
        reply = requests.post(f"{service.url}/v1/score?channel=C3A2", night).json()
    kappa, macro_f1 = against_the_experts(reply["stages"], real_data)
    print(f"ucddb022: kappa {kappa:.3f}, macro F1 {macro_f1:.3f}")
    assert kappa > 0.5
