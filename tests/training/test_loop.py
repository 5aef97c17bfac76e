import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from safetensors.torch import load_file
from sklearn.metrics import log_loss

from somnoray.common.errors import SomnorayError
from somnoray.experiments.runs.fold_job import FoldJob
from somnoray.models.base import Logits, Stager
from somnoray.training.batch_assembly import Batch
from somnoray.training.losses import LossSettings, Targets
from somnoray.training.phases import Phase
from somnoray.training.train_step import TrainStep
from support.experiments import ALONE, TINY, InterruptAt, planned, trained

PHASE = TINY["training"]["phases"][0]
TWO_PHASES = {"training.phases": [PHASE | {"name": "first"}, PHASE | {"name": "second"}]}


def weights(result):
    return Path(result.bundle, "model.safetensors").read_bytes()


def history(result):
    return json.loads(Path(result.run, "folds/0/history.json").read_text())


def interrupt(plan, *moment):
    with pytest.raises(InterruptedError):
        trained(plan, InterruptAt(*moment))
    return Path(plan.folder.fold(0).checkpoints.uri)


@pytest.fixture(scope="module")
def unbroken(store, tmp_path_factory):
    return trained(planned(store, tmp_path_factory.mktemp("runs"), TWO_PHASES))


@pytest.mark.parametrize(
    "moment", [("first", 1, 2), ("first", 3, 2), ("second", 1, 1), ("second", 2, 4)]
)
def test_a_resumed_run_ends_with_the_weights_of_an_unbroken_one(store, tmp_path, unbroken, moment):
    interrupt(planned(store, tmp_path, TWO_PHASES), *moment)
    # It would stop here again if it went back to a pass that it has finished.
    finished_pass = InterruptAt("first", 1, 1) if moment[:2] != ("first", 1) else None
    resumed = trained(planned(store, tmp_path, TWO_PHASES), finished_pass)
    assert weights(resumed) == weights(unbroken)
    assert history(resumed) == history(unbroken)


AT_EVERY_STEP = {"resources.checkpoint_minutes": 1e-9}
RANDOM_PART = """
import random, numpy, torch

class jitter:
    def __init__(self):
        self.scale = torch.rand(()) * random.random()

    def __call__(self, inputs):
        noise = torch.randn_like(inputs) * random.random() * numpy.random.normal()
        return inputs + self.scale * noise
"""


@pytest.mark.parametrize(
    "augment", [["gain", "erase-span"], ["gain", "{}:jitter"], ["gain", "{}:jitter", "gain"]]
)
def test_a_run_resumes_within_a_pass_as_if_unbroken(store, tmp_path, augment):
    (file := tmp_path / "part.py").write_text(RANDOM_PART)
    phase = PHASE | {"augment": [name.format(file) for name in augment], "passes": 2}
    phase |= {"schedule": {"name": "OneCycleLR"}}
    changes = {"training.phases": [phase | {"name": "first"}, phase | {"name": "second"}]}
    unbroken = trained(planned(store, tmp_path / "unbroken", changes))
    plan = planned(store, tmp_path, changes | AT_EVERY_STEP)
    for moment, kept in [
        (("first", 1, 3), ["pass-000000-step-000001", "pass-000000-step-000002"]),
        (("second", 1, 2), ["pass-000002", "pass-000002-step-000001"]),
        (("second", 2, 4), ["pass-000003-step-000002", "pass-000003-step-000003"]),
    ]:
        assert sorted(file.stem for file in interrupt(plan, *moment).iterdir()) == kept
    messages, callback = [], InterruptAt("second", 2, 3)
    callback.on_message = messages.append
    resumed = trained(plan, callback)
    assert messages == ["Resuming after step 3 of pass 4."]
    assert (weights(resumed), history(resumed)) == (weights(unbroken), history(unbroken))


@pytest.mark.parametrize("damage", [lambda b: b[:1000], lambda b: b[:-99] + b"?" + b[-98:]])
def test_a_damaged_checkpoint_falls_back_to_the_one_before(store, tmp_path, unbroken, damage):
    plan = planned(store, tmp_path, TWO_PHASES)
    newest = max(interrupt(plan, "second", 3, 1).iterdir())
    newest.write_bytes(damage(newest.read_bytes()))
    assert weights(trained(plan, InterruptAt("first", 1, 1))) == weights(unbroken)


def test_training_does_not_silently_start_again_when_every_checkpoint_is_damaged(store, tmp_path):
    plan = planned(store, tmp_path)
    for file in interrupt(plan, "train", 3, 1).iterdir():
        file.write_bytes(b"")
    with pytest.raises(SomnorayError, match="every checkpoint is damaged"):
        trained(plan)


def test_early_stopping_waits_its_patience_and_keeps_the_best_pass(store, tmp_path):
    settings = {"training.phases.0.schedule": "constant", "training.phases.0.passes": 50}
    stopped = trained(planned(store, tmp_path, settings | {"training.phases.0.stop.patience": 2}))
    scores = [record["validation"]["macro_f1"] for record in history(stopped)]
    best = int(np.argmax(scores)) + 1
    assert len(scores) == best + 2 < 50
    only_to_best = planned(store, tmp_path, settings | {"training.phases.0.passes": best})
    assert weights(trained(only_to_best)) == weights(stopped)


def test_test_nights_have_no_say_in_the_weights(store, tmp_path):
    shutil.copytree(store, tmp_path / "store")
    plan = planned(tmp_path / "store", tmp_path / "first")
    before = weights(trained(plan))
    for night in FoldJob.of(plan, 0).test:
        (view,) = night.views.input_views
        view.write(np.ones(view.shape, np.float32))
    assert weights(trained(planned(tmp_path / "store", tmp_path / "second"))) == before


def test_mixed_precision_trains_float32_weights(store, tmp_path):
    mixed = trained(planned(store, tmp_path, {"training.precision": "bfloat16"}))
    plain = trained(planned(store, tmp_path))
    assert history(mixed)[0]["loss"] == pytest.approx(history(plain)[0]["loss"], abs=0.03)
    assert weights(mixed) != weights(plain)
    kinds = {value.dtype for value in load_file(Path(mixed.bundle, "model.safetensors")).values()}
    assert kinds == {torch.float32, torch.int64}


def test_a_diverging_run_stops_with_advice(store, tmp_path):
    with pytest.raises(SomnorayError, match=r"Lower its optimiser\.learning_rate"):
        trained(planned(store, tmp_path, {"training.phases.0.optimiser.learning_rate": 1e30}))


class Linear(Stager):
    def __init__(self):
        super().__init__()
        torch.manual_seed(0)
        self.layer = torch.nn.Linear(6, 5)

    def forward(self, epochs, lengths):
        return Logits(self.layer(epochs))


def test_accumulation_gives_the_gradient_of_the_whole_batch():
    stages = torch.eye(5)[torch.randint(5, (8, 3))]
    batch = Batch(torch.randn(8, 3, 6), torch.full([8], 3), stages, torch.zeros(8, 3))
    whole, parted = Linear(), Linear()
    for model, parts in ((whole, 1), (parted, 4)):
        phase = Phase(passes=1, loss="cross-entropy", accumulate=parts)
        TrainStep(model, phase, "float32", ALONE).step(batch)
    torch.testing.assert_close(parted.layer.weight.grad, whole.layer.weight.grad)


def test_the_losses_match_their_formulas_and_skip_what_is_unscored():
    logits, stages = Logits(torch.randn(3, 9, 5), torch.randn(3, 9)), torch.randint(-1, 5, (3, 9))
    targets = Targets(torch.eye(6)[stages, :5], torch.randint(-1, 2, (3, 9)).float())
    scored, truth = logits.stages[stages >= 0], stages[stages >= 0]
    predicted = scored.softmax(-1)
    right = predicted[range(len(truth)), truth]
    dice = [
        (2 * predicted[truth == k, k].sum() + 1) / ((truth == k).sum() + predicted[:, k].sum() + 1)
        for k in range(5)
    ]
    smoothed = torch.nn.functional.cross_entropy(scored, truth, label_smoothing=0.1)
    known = targets.arousals >= 0
    arousals = log_loss(targets.arousals[known], logits.arousals[known].sigmoid(), labels=[0, 1])
    for objective, expected in [
        (LossSettings(loss="dice"), 1 - np.mean(dice)),
        (LossSettings(loss="cross-entropy"), log_loss(truth, predicted, labels=range(5))),
        (LossSettings(loss="cross-entropy", label_smoothing=0.1), smoothed),
        (LossSettings(loss="focal"), -((1 - right) ** 2 * right.log()).mean()),
    ]:
        loss = objective.loss_from(objective.loss_sums(logits, targets))
        assert loss.item() == pytest.approx(float(expected) + arousals, rel=1e-5)


def test_a_part_of_the_network_can_have_its_own_rate():
    model, optimiser = (
        Linear(),
        {"name": "sgd", "learning_rate": 1, "part_rates": {"layer.bias": 0.25}},
    )
    before = [weights.detach().clone() for weights in model.parameters()]
    batch = Batch(torch.randn(1, 5, 6), torch.tensor([5]), torch.eye(5)[None], torch.zeros(1, 5))
    TrainStep(model, Phase(passes=1, optimiser=optimiser), "float32", ALONE).step(batch)
    for old, new, rate in zip(before, model.parameters(), (1, 0.25), strict=True):
        torch.testing.assert_close(new, old - rate * new.grad)
