"""A bundle with a user's code works elsewhere, and runs none of it unless it is trusted."""

import json
import shutil
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
import torch
from typer.testing import CliRunner

import somnoray
from somnoray.cli.app import app
from somnoray.common.storage import Location
from somnoray.scoring.bundle import Bundle
from somnoray.scoring.onnx_export import as_onnx
from support.commands import somnoray_json
from support.experiments import SMALL, run_here
from support.own_code import EVERY_PART, PHASE, project, write


@pytest.fixture(scope="module")
def bundle(store, tmp_path_factory):
    """An ensemble, alone: its project and its run are gone."""
    folder = tmp_path_factory.mktemp("project")
    spec = project(folder, split={"test": 0.34, "ensemble": 2})
    absolute = {"model.name": f"{folder}/my_net.py:Net"}
    result = run_here(spec, store, folder / "runs", overrides=EVERY_PART | absolute)
    kept = shutil.copytree(result.bundle, tmp_path_factory.mktemp("elsewhere") / "bundle")
    shutil.rmtree(folder)
    return kept


def edited(bundle, folder, **keys):
    copy = shutil.copytree(bundle, folder / "bundle")
    content = json.loads((copy / "bundle.json").read_text()) | keys
    (copy / "bundle.json").write_text(json.dumps(content))
    return copy


def test_it_carries_the_model_and_the_view_and_no_path(bundle):
    text = (bundle / "bundle.json").read_text()
    assert json.loads(text)["format_version"] == 2
    assert list(json.loads(text)["code"]) == ["my_net.py:Net", "parts.py:log_spectrum"]
    assert "/project" not in text
    names = sorted(file.name for file in bundle.glob("code/*/*"))
    assert names == ["blocks.py", "my_net.py", "parts.py"]


def test_a_bundle_without_code_stays_readable_by_the_first_release(finished_run):
    content = json.loads(Path(finished_run.bundle, "bundle.json").read_text())
    assert (content["format_version"], "code" in content) == (1, False)


def test_the_command_scores_with_it_in_a_fresh_process(bundle, source, tmp_path):
    night, options = source / "ucddb002.rec", ["--model", bundle, "--report", "--trust-code"]
    somnoray_json("score", night, "--out", tmp_path, *options, cwd=tmp_path)
    found = np.loadtxt(tmp_path / "ucddb002.csv", delimiter=",", skiprows=1, usecols=range(3, 8))
    expected = somnoray.Scorer.load(bundle, trust_code=True).score(night)
    np.testing.assert_allclose(found, expected.probabilities, atol=1e-3)
    assert len(set(expected.stages)) > 1


@pytest.mark.parametrize("section", ["architecture", "view"])
@pytest.mark.parametrize("name", ["marker:Net", "marker.py:Net"])
def test_nothing_that_it_names_is_imported_without_trust(
    section, name, finished_run, source, store, tmp_path, monkeypatch
):
    """Not even where the bundle claims to have no code, and the file lies in reach."""
    write(tmp_path, {"marker.py": "open('imported', 'w')\nNet = dict"})
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    bad = edited(finished_run.bundle, tmp_path, **{section: {"name": name}})
    night = source / "ucddb002.rec"
    fine_tune = ["bandpower/sleep-edf", f"--set=training.start_from={bad}"]
    commands = [
        ["score", night, "--out", "out", "--model", bad],
        ["score", source, "--out", "out", "--model", "starter", "--model", bad],
        ["export-onnx", bad, "out.onnx"],
        ["explain", night, "--model", bad, "--epoch", 1, "--out", "out.png"],
        ["evaluate", bad, "--cohort", "svuh-ucd", "--store", store],
        ["serve", "--port=0", "--model", tmp_path],
        ["run", *fine_tune],
        ["run", *fine_tune, "--dry-run"],
        ["submit", *fine_tune, "--address=http://127.0.0.1:1"],
    ]
    for command in commands:
        assert "--trust-code" in str(CliRunner().invoke(app, list(map(str, command))).exception)
    for call in (somnoray.Scorer.load, lambda path: somnoray.application({"models": str(path)})):
        with pytest.raises(somnoray.SomnorayError, match="trust_code"):
            call(bad)
    with pytest.raises(somnoray.SomnorayError, match=f"`code` lacks {name}"):
        somnoray.Scorer.load(bad, trust_code=True)
    assert not (tmp_path / "imported").exists()


def test_trust_is_asked_for_each_time(bundle):
    somnoray.Scorer.load(bundle, trust_code=True)
    with pytest.raises(somnoray.SomnorayError, match=f"Read it in {bundle}/code"):
        somnoray.Scorer.load(bundle)


def test_changed_code_and_paths_out_of_the_bundle_are_refused(bundle, tmp_path):
    copy = edited(bundle, tmp_path / "a")
    next(copy.glob("code/*/blocks.py")).write_text("1 / 0")
    with pytest.raises(somnoray.SomnorayError, match="has been changed"):
        somnoray.Scorer.load(copy, trust_code=True)
    code = json.loads((bundle / "bundle.json").read_text())["code"]
    code["my_net.py:Net"]["files"] = ["../../../outside.py"]
    with pytest.raises(somnoray.SomnorayError, match=r"files\.0"):
        somnoray.Scorer.load(edited(bundle, tmp_path / "b", code=code), trust_code=True)


def test_onnx_agrees_with_pytorch(bundle):
    loaded = Bundle.load(Location.of(bundle), trust=True)
    view = torch.randn(4, 1, 6)
    (found,) = onnxruntime.InferenceSession(as_onnx(loaded)).run(None, {"view": view.numpy()})
    votes = [(one.network(view[None])[0] / one.temperature).softmax(-1) for one in loaded.models]
    np.testing.assert_allclose(found, torch.stack(votes).mean(0).detach(), atol=1e-5)


def test_it_is_fine_tuned_and_the_new_bundle_carries_the_code_on(bundle, store, tmp_path):
    spec = {key: SMALL[key] for key in ("data", "split", "evaluation")}
    spec["training"] = {"start_from": str(bundle), "phases": [PHASE | {"passes": 1}]}
    result = run_here(spec, store, tmp_path, trust_code=True, quick=True)
    tuned, first = (Bundle.load(Location.of(x), True).models[0] for x in (result.bundle, bundle))
    weights = [model.network.head.weight.detach().flatten() for model in (tuned, first)]
    assert 0.9 < np.corrcoef(*weights)[0, 1] < 1
