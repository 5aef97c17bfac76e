"""A user's model and view, from the spec to the run."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import safetensors.torch
import torch

from somnoray import Scorer
from somnoray.common.errors import SomnorayError
from somnoray.common.user_code import registry
from somnoray.data.views.view_task import uncached
from somnoray.experiments.planner import Locations, Planner
from support.commands import execute, somnoray_json
from support.experiments import InterruptAt, load_experiment, plan_here, run_here
from support.own_code import BLOCKS, EVERY_PART, NET, PHASE, SPEC, project, write
from support.servers import BIN


def network(
    forward, arguments="", body="self.head = nn.Linear(15, 5); self.noise = torch.randn(5)"
):
    return (
        "import torch\nfrom torch import nn\n\nclass Net(nn.Module):\n"
        f"    def __init__(self, {arguments}):\n        super().__init__()\n        {body}\n\n"
        f"    def forward(self, x):\n        return {forward}\n"
    )


def weights_of(result):
    return safetensors.torch.load_file(f"{result.bundle}/model.safetensors")


def folder_of(spec, store, **options):
    planner, experiment = Planner(Locations.of(store, None, "r")), load_experiment(spec, **options)
    list(planner.find_nights([experiment]))
    return planner.plan_run(experiment).folder.root.name


def test_every_kind_of_part_learns_and_resumes_to_the_same_weights(store, tmp_path):
    spec = project(tmp_path)
    unbroken = run_here(spec, store, tmp_path / "a", overrides=EVERY_PART)
    assert unbroken.metrics["kappa"] > 0.3
    with pytest.raises(InterruptedError):
        run_here(
            spec, store, tmp_path / "b", None, InterruptAt("train", 2, 9), overrides=EVERY_PART
        )
    resumed = run_here(spec, store, tmp_path / "b", overrides=EVERY_PART)
    torch.testing.assert_close(weights_of(resumed), weights_of(unbroken), rtol=0, atol=0)
    histories = [Path(x.run, "folds/0/history.json").read_text() for x in (resumed, unbroken)]
    assert histories[0] == histories[1]

    record = json.loads(Path(unbroken.run, "run.json").read_text())["code"]["my_net.py:Net"]
    assert record["files"] == ["blocks.py", "my_net.py"]
    kept = Path(unbroken.run, "code", record["digest"], "blocks.py")
    assert kept.read_bytes() == (tmp_path / "blocks.py").read_bytes()


def test_the_run_is_named_after_the_code_wherever_the_project_lies(store, tmp_path):
    first = folder_of(project(tmp_path / "a"), store, overrides=EVERY_PART)
    assert folder_of(project(tmp_path / "b"), store, overrides=EVERY_PART) == first
    names = {first}
    for file in ("blocks.py", "parts.py"):
        with (tmp_path / "b" / file).open("a") as code:
            code.write("edited = True\n")
        names.add(folder_of(tmp_path / "b/spec.yaml", store, overrides=EVERY_PART))
    assert len(names) == 3


def test_a_view_is_cached_until_its_own_code_changes(store, tmp_path):
    spec, own_store = project(tmp_path), shutil.copytree(store, tmp_path / "store")

    def views():
        plan = plan_here(load_experiment(spec, overrides=EVERY_PART), own_store, tmp_path)
        assert not uncached(plan.view_tasks)
        return plan.view_tasks[0].targets.input_views[0]

    first = views()
    assert first.span().read().shape == (120, 1, 6)
    write(tmp_path, {"blocks.py": BLOCKS + "\n    edited = True"})
    assert views().file == first.file
    write(tmp_path, {"parts.py": (tmp_path / "parts.py").read_text().replace("- np.m", "+ np.m")})
    assert not np.allclose(views().span().read(), first.span().read())


def test_it_is_given_the_sizes_that_it_names_unless_the_spec_gives_them(tmp_path):
    arguments = "channels, samples, rate, classes, epoch_shape"
    body = f"self.given = ({arguments}); self.head = nn.Linear(samples, classes)"
    spec = project(tmp_path)
    write(tmp_path, {"my_net.py": network("self.head(x[:, :, 0])", arguments, body)})
    two = {"view": {"rate": 64}, "data.channels": ["C3-M2", "EOG-L"]}
    given = load_experiment(spec, overrides=two).skeleton.network.given
    assert given == (2, 1920, 64, 5, (2, 1920))
    given = load_experiment(spec, overrides={"model.channels": 9}).skeleton.network.given
    assert given == (9, 15, None, 5, (1, 15))


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ({"model.widht": 4}, "model.widht: my_net.py:Net has no such key. Did you mean 'width'?"),
        ({"model.width": "wide"}, "takes a number as `width`, not 'wide'"),
        ({"model.width": torch.float32}, "not JSON serializable"),
        ({"model.name": "my_nett.py:Net"}, "model: there is no file"),
        ({"model.name": "my_net.py:net"}, "Did you mean 'Net'?"),
        ({"model.name": "my_net.py"}, "as in my_file.py:Name"),
        ({"model.name": "no_such.module:Net"}, "No module named 'no_such'"),
        ({"model.name": "__main__:Net"}, "Put Net into a file"),
        ({"model.name": "blocks.py:mixer"}, "needs the key `inputs`"),
        ({"model.name": "builtins:dict"}, "gives a dict. It must be a torch.nn.Module"),
        ({"model.width": -1}, "return nn.Sequential(nn.Linear(inputs, width), nn.Tanh())"),
        ({"model.initial_weights": "none.safetensors"}, "none.safetensors: no such file"),
        ({"training.phases.0.frozen": ["encodr"]}, "Did you mean 'encoder'?"),
        ({"training.phases.0.frozen": ["encoder", "head"]}, "leaves nothing to train"),
        ({"evaluation.explain": ["cam"]}, "has no 'cam'"),
        ({"view": "waveform", "data.cohort": "sleep-edf-bandpower"}, "Add `view: band-power`"),
        ({"view": "numpy:sum"}, "returned shape () for epochs of shape (23, 1, 3000)"),
        ({"view": "parts.py:log_spectrum", "view.bin": 3}, "Did you mean 'bins'?"),
    ],
)
def test_a_mistake_in_the_spec_is_named(overrides, expected, tmp_path):
    with pytest.raises(SomnorayError) as raised:
        load_experiment(project(tmp_path), overrides=overrides)
    assert expected in str(raised.value)


@pytest.mark.parametrize(
    ("forward", "expected"),
    [
        ("self.head(x)", "for inputs of shape (2, 4, 1, 15), and must return (2, 4, 5)"),
        ("self.head(x[:, :, 0]).mT", "Swap its last two axes"),
        ("self.head(x[:, 0, 0])", "single_epochs: true"),
        ("self.head(x[:, :, 0]), x", "returned a tuple"),
        ("self.head(x).squeeze()", "Give `squeeze` an axis"),
        ("self.head(x[:, :, 0]) * self.noise", "its bundle would be wrong"),
        ("self.head(x.mT)", "return self.head(x.mT)"),
        ("self.head(x[:, :, 0]).sigmoid().mul_(2)", "modified by an inplace operation"),
    ],
)  # fmt: skip
def test_a_network_that_cannot_train_is_refused_as_the_spec_is_read(forward, expected, tmp_path):
    spec = project(tmp_path)
    write(tmp_path, {"my_net.py": network(forward)})
    with pytest.raises(SomnorayError) as raised:
        load_experiment(spec)
    assert expected in str(raised.value)


def test_the_command_names_both_shapes_without_ray_and_keeps_prints_off_stdout(store, tmp_path):
    spec = project(tmp_path)
    write(tmp_path, {"my_net.py": "print('hello')\n" + network("self.head(x)")})
    done = execute(BIN / "somnoray", "run", spec, "--store", store, "--json", status=1)
    assert "(2, 4, 1, 5)" in (error := json.loads(done.stdout)["error"])
    assert "(2, 4, 5)" in error
    assert "hello" in done.stderr


def test_a_script_that_runs_its_own_model_as_it_is_imported_is_stopped(tmp_path):
    spec = project(tmp_path)
    script = network("self.head(x[:, :, 0])") + f"import somnoray\nsomnoray.run('{spec}')"
    write(tmp_path, {"my_net.py": script})
    with pytest.raises(SomnorayError, match="Put that call under `if __name__"):
        load_experiment(spec)


@pytest.mark.parametrize(
    ("code", "overrides", "expected"),
    [
        (network("self.head(x[:, :, 0]).softmax(-1)"), {}, "Leave out its softmax"),
        (network("self.head(x[:, :, 0])[0]", body="self.head = nn.GRU(15, 5)"), {}, "batch_first"),
        (network("self.head(x[:, :, 0])", "channels=64"), {}, "channels=1 for this input, not its"),
        (network("self.head(x[:, :, 0])", "file"), {"model.file": __file__}, "names a file"),
        (NET, {"training.phases.0.loss": "torch.nn:NLLLoss"}, "seems to take no softmax"),
        (NET, EVERY_PART | {"model.width": 3}, None),
    ],
    ids=["softmax", "batch_first", "default", "file", "NLLLoss", "none"],
)
def test_a_likely_slip_gets_a_warning(code, overrides, expected, tmp_path, capsys):
    spec = project(tmp_path)
    write(tmp_path, {"my_net.py": code})
    load_experiment(spec, overrides=overrides)
    printed = capsys.readouterr().err
    assert expected in printed if expected else not printed


def test_a_factory_may_compile_and_take_a_dataclass_but_not_share_its_network(tmp_path):
    factories = """
    from dataclasses import dataclass

    @dataclass
    class Config:
        width: int = 8

    class AsMapping(Net):
        def forward(self, x, lengths):
            return {"logits": super().forward(x)}

    def compiled(config: "Config"):
        return torch.compile(AsMapping(1, 15, 5, config.width), backend="eager")

    ONE = Net(1, 15, 5)
    shared = lambda: ONE
    """
    spec = project(tmp_path, model={"name": "my_net.py:compiled", "config": {"width": 2}})
    write(tmp_path, {"my_net.py": NET + factories})
    frozen = {"training.phases.0.frozen": ["encoder"]}
    assert load_experiment(spec, overrides=frozen).skeleton.network.head.in_features == 2
    with pytest.raises(SomnorayError, match="the same parameters each time"):
        load_experiment(spec, overrides={"model": "my_net.py:shared"})


def test_code_that_needs_a_gpu_is_left_to_the_workers(tmp_path, capsys):
    spec = project(tmp_path)
    write(tmp_path, {"my_net.py": network("torch._assert(False, 'Expected a CUDA tensor')")})
    load_experiment(spec, overrides={"resources.gpu": True})
    assert "only the workers check it" in capsys.readouterr().err
    with pytest.raises(SomnorayError, match="Expected a CUDA tensor"):
        load_experiment(spec)


AWKWARD = """
    import torch
    from torch import nn

    class Net(nn.Module):
        def __init__(self):
            super().__init__()
            self.first = nn.LazyLinear(5)
            self.mode, self.tied = nn.Linear(5, 5), nn.Linear(5, 5)
            self.tied.weight = self.mode.weight
            self.temperature = nn.Parameter(torch.ones(()), requires_grad=False)
            self.register_buffer("offset", torch.arange(5.0), persistent=False)
            self.scale = torch.tensor(2.0).item()

        def forward(self, x):
            hidden = self.tied(self.mode(self.first(x.flatten(1)))) * self.scale
            return hidden / self.temperature + self.offset
"""


def test_a_network_of_single_epochs_scores_as_the_plain_module_does(store, source, tmp_path):
    """It has lazy, tied and fixed weights, a buffer that is not stored, and names like ours."""
    spec = project(tmp_path, model={"name": "my_net.py:Net", "single_epochs": True})
    write(tmp_path, {"my_net.py": AWKWARD})
    assert load_experiment(spec).skeleton.parameter_count() == 80 + 30 + 5 + 1
    result = run_here(spec, store, tmp_path / "runs")
    assert weights_of(result)["temperature"] == 1

    namespace = {}
    exec((tmp_path / "my_net.py").read_text(), namespace)
    (plain := namespace["Net"]()).load_state_dict(weights_of(result))
    task = plan_here(load_experiment(spec), store, tmp_path).view_tasks[0]
    logits = plain(torch.tensor(task.targets.input_views[0].span().read())).detach()
    (temperature,) = json.loads(Path(result.bundle, "bundle.json").read_text())["temperatures"]
    night = Scorer.load(result.bundle, trust_code=True).score(source / "ucddb002.rec")
    np.testing.assert_allclose(night.probabilities, (logits / temperature).softmax(1), atol=1e-4)


@pytest.mark.parametrize("window", [7, 150])
def test_a_network_of_one_window_length_always_gets_it(window, store, tmp_path):
    """The nights have 120 epochs. Wrong `lengths` would leave it nothing to learn from."""
    forward = f"self.head(x[:, :, 0]) * self.place * (lengths == {min(window, 120)})[:, None, None]"
    body = f"self.head = nn.Linear(15, 5); self.place = torch.ones({window}, 1)"
    spec = project(tmp_path, set={"training.phases.0.window": window})
    write(tmp_path, {"my_net.py": network(forward, body=body).replace("x):", "x, lengths):")})
    assert load_experiment(spec, quick=True).spec.training.phases[0].window == window
    assert run_here(spec, store, tmp_path / "runs").metrics["kappa"] > 0.3


@pytest.mark.parametrize("view", [{"name": "page", "size": 32}, {"name": "scalogram", "size": 32}])
def test_it_takes_images(view, store, tmp_path):
    spec = project(tmp_path, view=view, training={"phases": [PHASE | {"passes": 1, "steps": 2}]})
    body = "self.head = nn.Linear(torch.Size(epoch_shape).numel(), 5)"
    write(tmp_path, {"my_net.py": network("self.head(x.flatten(2) / 255)", "epoch_shape", body)})
    result = run_here(spec, store, tmp_path / "runs", overrides={"data.max_nights": 3})
    assert weights_of(result)["head.weight"].shape[1] % (32 * 32) == 0


def test_a_shipped_model_takes_a_users_view_if_the_shape_fits(tmp_path):
    spec = project(tmp_path, model={"name": "deepsleepnet"})
    write(
        tmp_path,
        {"parts.py": "half = lambda x: x / 2\ncube = lambda x: x.reshape(len(x), 1, 50, 60)"},
    )
    overrides = {"view": "parts.py:half", "training.phases.0.augment": ["gain"]}
    assert load_experiment(spec, overrides=overrides).epoch_shape == (1, 3000)
    with pytest.raises(SomnorayError, match="deepsleepnet failed"):
        load_experiment(spec, overrides={"view": "parts.py:cube"})


def test_phases_start_from_some_weights_and_freeze_by_the_users_names(store, tmp_path):
    start = {"encoder.0.weight": torch.randn(8, 15), "encoder.0.bias": torch.zeros(8)}
    first = PHASE | {"name": "head", "frozen": ["encoder"], "test": True}
    spec = project(tmp_path / "p", training={"phases": [first, PHASE]})
    safetensors.torch.save_file(start, tmp_path / "p/start.safetensors")
    overrides = {"model.initial_weights": "start.safetensors"}
    result = run_here(spec, store, tmp_path / "runs", overrides=overrides)
    frozen = safetensors.torch.load_file(
        f"{result.run}/folds/0/phases/head/bundle/model.safetensors"
    )
    assert torch.equal(frozen["encoder.0.weight"], start["encoder.0.weight"])
    assert not torch.equal(weights_of(result)["encoder.0.weight"], start["encoder.0.weight"])
    assert "start.safetensors" not in Path(result.bundle, "bundle.json").read_text()

    safetensors.torch.save_file({"head.bias": torch.zeros(5)}, tmp_path / "p/start.safetensors")
    assert folder_of(spec, store, overrides=overrides) != Path(result.run).name
    safetensors.torch.save_file({"head.bias": torch.zeros(4)}, tmp_path / "p/start.safetensors")
    with pytest.raises(SomnorayError, match=r"head.bias of shape \(4,\), and the network has \(5,"):
        load_experiment(spec, overrides=overrides)
    torch.save(start, tmp_path / "p/start.safetensors")
    with pytest.raises(SomnorayError, match="is a pickle"):
        load_experiment(spec, overrides=overrides)


def test_a_file_is_relative_to_the_spec_that_names_it(tmp_path, monkeypatch):
    project(tmp_path / "base")
    write(tmp_path, {"study/spec.yaml": {"extends": "../base/spec.yaml"}, "my_net.py": "1 / 0"})
    monkeypatch.chdir(tmp_path)
    write(tmp_path, {"base/module.yaml": {"extends": "spec.yaml", "model": "my_net:Net"}})
    write(tmp_path, {"study/module.yaml": {"extends": "../base/module.yaml"}})
    own = {"extends": "bandpower/sleep-edf", "model": SPEC["model"], "view": "band-power"}
    write(tmp_path, {"base/own.yaml": own})
    for spec in ("base/spec.yaml", "study/spec.yaml", "study/module.yaml", "base/own.yaml"):
        assert load_experiment(spec).skeleton.parameter_count() == 128 + 45
    monkeypatch.chdir(tmp_path / "base")
    own = {"model": "my_net.py:Net", "model.width": 2, "view": "band-power"}
    assert load_experiment("bandpower/sleep-edf", overrides=own).skeleton.parameter_count() == 47


def test_an_installed_package_registers_a_name_that_needs_no_trust(store, tmp_path, monkeypatch):
    packages = tmp_path / "site-packages"
    files = {
        "lab_nets/__init__.py": NET.replace("from blocks", "from .blocks"),
        "lab_nets/blocks.py": BLOCKS,
        "lab_nets-1.0.dist-info/METADATA": "Name: lab-nets\nVersion: 1.0",
        "lab_nets-1.0.dist-info/entry_points.txt": "[somnoray.models]\nlab-net = lab_nets:Net",
    }
    write(packages, files)
    with monkeypatch.context() as patch:
        patch.syspath_prepend(packages)
        registry.registered.cache_clear()
        result = run_here(SPEC | {"model": "lab-net"}, store, tmp_path / "runs")
        Scorer.load(result.bundle)
        named = run_here(SPEC | {"model": "lab_nets:Net"}, store, tmp_path / "runs")
        with pytest.raises(SomnorayError, match="--trust-code"):
            Scorer.load(named.bundle)
        Scorer.load(named.bundle, trust_code=True)
    registry.registered.cache_clear()
    assert not [*Path(result.bundle).glob("code"), *Path(named.bundle).glob("code")]
    assert "lab-net" in somnoray_json("list", env={"PYTHONPATH": str(packages)})["models"]
    with pytest.raises(SomnorayError, match="`name` is 'lab-net'"):
        Scorer.load(result.bundle)
