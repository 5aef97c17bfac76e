"""A user's losses and augmentations, and PyTorch's optimisers and schedules, against PyTorch."""

import copy

import numpy as np
import pytest
import torch
from torch.nn import functional
from torch.optim import lr_scheduler

from somnoray.common.errors import SomnorayError
from somnoray.common.storage import Location
from somnoray.models.base import Logits
from somnoray.models.user_model import UserStager
from somnoray.training.augmentations import build_augmentation
from somnoray.training.batch_assembly import Batch
from somnoray.training.checkpoints import Checkpoints, Snapshot
from somnoray.training.losses import Loss, Targets
from somnoray.training.optimiser import UserOptimiser
from somnoray.training.phases import Phase
from somnoray.training.schedules import UserSchedule
from somnoray.training.train_step import TrainStep
from support.experiments import ALONE, load_experiment
from support.own_code import project, write

MORE = """
    import torch

    def seen(logits, stages):
        seen.last = stages
        return logits.mean()

    def unreduced(logits, stages):
        return logits.sum(dim=-1)

    def detached(logits, stages):
        return logits.mean().detach()

    def mixup(inputs, stages, share):
        return inputs.lerp(inputs.flip(0), share), stages.lerp(stages.flip(0), share)

    class Scale(torch.nn.Module):
        def __init__(self, by):
            super().__init__()
            self.by = torch.nn.Parameter(torch.tensor(by))

        def forward(self, inputs):
            return inputs * self.by

    def halving(optimiser):
        return torch.optim.lr_scheduler.LambdaLR(optimiser, lambda n: 0.5**n)

    class Hoarding(torch.optim.lr_scheduler.ConstantLR):
        def state_dict(self):
            return {"things": {1, 2}}
"""
STAGES = torch.tensor([[0, 1, -1, 4], [2, 2, 3, -1]])
LABELS = (STAGES[..., None] == torch.arange(5)).float()


@pytest.fixture
def phase(tmp_path):
    spec = project(tmp_path)
    write(tmp_path, {"more.py": MORE})

    def phase(**keys):
        overrides = {f"training.phases.0.{key}": value for key, value in keys.items()}
        return load_experiment(spec, overrides=overrides).spec.training.phases[0]

    return phase


def loss_of(phase, logits, labels=LABELS):
    return Loss(phase, ALONE).of_batch(Logits(logits), Targets(labels, torch.zeros(2, 4)))


def test_a_loss_of_pytorch_gets_the_scored_epochs(phase):
    weight, logits = [1.0, 3, 1, 2, 1], torch.randn(2, 4, 5, requires_grad=True)
    own = phase(loss={"name": "torch.nn:CrossEntropyLoss", "weight": weight})
    expected = functional.cross_entropy(logits.mT, STAGES, torch.tensor(weight), ignore_index=-1)
    found = loss_of(own, logits)
    torch.testing.assert_close(found, expected)
    torch.testing.assert_close(*(torch.autograd.grad(x, logits) for x in (found, expected)))
    assert loss_of(own, logits, LABELS * 0) == 0


def test_a_loss_may_ask_for_windows_and_soft_labels(phase):
    for keys, expected in [({}, STAGES), ({"soft_labels": True}, LABELS)]:
        own = phase(loss={"name": "more.py:seen", "sequences": True} | keys)
        loss_of(own, torch.randn(2, 4, 5))
        assert torch.equal(own.loss.target.last, expected)


def test_augmentations_of_both_kinds_run_in_the_order_given(phase):
    named = [
        {"name": "more.py:mixup", "share": 0.25},
        "device",
        {"name": "more.py:Scale", "by": 0.0},
    ]
    inputs = start = torch.randn(2, 4, 1, 15)
    labels, steps = LABELS, []
    for one in phase(augment=named).augment:
        inputs, labels = build_augmentation(one, ALONE.device)(
            inputs, labels, np.random.default_rng()
        )
        steps.append(inputs.clone())
    torch.testing.assert_close(steps[0][0], 0.75 * start[0] + 0.25 * start[1])
    assert not torch.equal(steps[0], steps[1])
    assert not steps[2].any()
    assert labels[0, 0].tolist() == [0.75, 0, 0.25, 0, 0]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"loss": "more.py:unreduced"}, "returned shape (8,) for logits of shape (8, 5)"),
        ({"loss": "more.py:detached"}, "gives no gradient"),
        ({"loss": {"name": "more.py:Scale", "by": 1.0}}, "has parameters"),
        ({"loss": "parts.py:soft_f1", "stage_weights": {"N1": 2}}, "is for the shipped losses"),
        ({"loss": {"name": "dice", "smooth": 1}}, "'dice' has no keys"),
        (
            {"loss": "parts.py:soft_f1", "augment": [{"name": "more.py:mixup", "share": 0.3}]},
            "`soft_labels: true`",
        ),
        (
            {"optimiser.part_rates": {"head": 1}, "schedule": {"name": "OneCycleLR", "max_lr": 1}},
            "would overrule optimiser.part_rates",
        ),
        ({"loss": "dise"}, "Did you mean 'dice'?"),
        ({"augment": ["torch:flatten"]}, "(120,) and (2, 4, 5), and must keep them (2, 4, 1, 15)"),
        ({"augment": ["parts.py:jitter"]}, "needs the key `sd`"),
        ({"optimiser": {"name": "RMSprop", "alfa": 0.9}}, "Did you mean 'alpha'?"),
        ({"optimiser": {"name": "RMSprop", "lr": 0.1}}, "write `lr` as `learning_rate`"),
        ({"optimiser": {"name": "RMSprop", "alpha": -1}}, "Invalid alpha value"),
        ({"optimiser": "RMSprp"}, "Did you mean 'RMSprop'?"),
        ({"optimiser": "other.optim.RMSprop"}, "as in my_file.py:Name"),
        ({"schedule": "torch.optim.lr_scheduler.StepLR"}, "needs the key `step_size`"),
        ({"schedule": "more.py:Hoarding"}, "holds a set"),
    ],
)
def test_a_mistake_shows_as_the_spec_is_read(phase, keys, expected):
    with pytest.raises(SomnorayError, match=r"training\.phases\.0") as raised:
        phase(**keys)
    assert expected in str(raised.value)


def linear():
    torch.manual_seed(0)
    return UserStager(torch.nn.Linear(3, 5, bias=False), "linear", single_epochs=False)


BATCH = Batch(torch.linspace(-1, 1, 24).reshape(2, 4, 3), torch.tensor([4, 4]), LABELS, STAGES * 0)


def through_a_checkpoint(step, model, own, folder, steps=1):
    Checkpoints(Location.of(folder)).save(Snapshot(step.state_dict(), 1))
    resumed = TrainStep(model, own, "float32", ALONE, steps)
    resumed.load_state_dict(Checkpoints(Location.of(folder)).newest()[0])
    return resumed


@pytest.mark.parametrize("name", sorted(UserOptimiser.library_parts().keys() - {"SparseAdam"}))
def test_each_optimiser_steps_as_in_pytorch_also_after_a_resume(name, tmp_path):
    keys = {
        "passes": 1,
        "loss": "cross-entropy",
        "optimiser": {"name": name, "learning_rate": 0.01},
    }
    own, model = Phase.parse(keys, name), linear()
    twin = copy.deepcopy(model.network)
    plain = getattr(torch.optim, name)(twin.parameters(), lr=0.01)

    def closure():
        plain.zero_grad()
        loss = functional.cross_entropy(twin(BATCH.inputs).mT, STAGES, ignore_index=-1)
        loss.backward()
        return loss

    step = TrainStep(model, own, "float32", ALONE)
    for _ in range(3):
        step.step(BATCH)
        step = through_a_checkpoint(step, model, own, tmp_path)
        plain.step(closure)
    assert not torch.equal(twin.weight, linear().network.weight)
    torch.testing.assert_close(model.network.weight, twin.weight, atol=1e-3, rtol=0)


WARM_UP = [{"name": "LinearLR", "total_iters": 2}, {"name": "ExponentialLR", "gamma": 0.5}]
SCHEDULES = {
    "StepLR": {"step_size": 2},
    "MultiStepLR": {"milestones": [1, 3]},
    "ConstantLR": {"total_iters": 2},
    "LinearLR": {},
    "ExponentialLR": {"gamma": 0.5},
    "PolynomialLR": {},
    "CosineAnnealingLR": {"T_max": 4},
    "CosineAnnealingWarmRestarts": {"T_0": 2},
    "CyclicLR": {"base_lr": 0.01, "max_lr": 0.1, "step_size_up": 3},
    "OneCycleLR": {"max_lr": 0.1},
    "ReduceLROnPlateau": {"patience": 0},
    "SequentialLR": {"milestones": [2], "schedulers": WARM_UP},
    "ChainedScheduler": {"schedulers": WARM_UP},
}


def plain_schedule(optimiser, name, schedulers=(), **keys):
    inner = [plain_schedule(optimiser, **one) for one in schedulers]
    if name == "ChainedScheduler":
        return lr_scheduler.ChainedScheduler(inner)
    keys |= {"OneCycleLR": {"total_steps": 10}, "ReduceLROnPlateau": {"mode": "max"}}.get(name, {})
    return getattr(lr_scheduler, name)(optimiser, *([inner] if inner else []), **keys)


def rates(own, folder, passes=5, steps=2):
    model, found = linear(), []
    step = TrainStep(model, own, "float32", ALONE, steps)
    for number in range(passes):
        for _ in range(steps):
            found.append(step.learning_rate)
            step.step(BATCH)
        step.schedule.after_pass({"macro_f1": min(number, 2) / 10})
        step = through_a_checkpoint(step, model, own, folder, steps)
    return found


@pytest.mark.parametrize("name", SCHEDULES)
def test_each_schedule_gives_pytorchs_rates_also_after_a_resume(name, phase, tmp_path):
    optimiser = torch.optim.Adam(linear().parameters(), lr=0.02)
    plain, expected = plain_schedule(optimiser, name, **SCHEDULES[name]), []
    for number in range(10):
        expected.append(optimiser.param_groups[0]["lr"])
        optimiser.step()
        if name == "ReduceLROnPlateau" and number % 2:
            plain.step(min(number // 2, 2) / 10)
        elif number % 2 or name in ("CyclicLR", "OneCycleLR"):
            plain.step()
    own = phase(passes=5, schedule={"name": name} | SCHEDULES[name])
    assert len(set(expected)) > 1
    assert rates(own, tmp_path) == pytest.approx(expected)


def test_one_cycle_peaks_at_the_rate_of_each_part(phase):
    own = phase(**{"optimiser.part_rates": {"head": 1e-5}, "schedule": "OneCycleLR"})
    optimiser = own.optimiser.build(
        zip(["encoder", "head"], torch.nn.Linear(2, 2).parameters(), strict=True)
    )
    own.build_schedule(optimiser, steps=5)
    assert [group["max_lr"] for group in optimiser.param_groups] == [0.02, 1e-5]


def test_the_schedules_that_take_a_function_go_through_one_of_the_users(phase, tmp_path):
    assert UserSchedule.library_parts().keys() - SCHEDULES == {"LambdaLR", "MultiplicativeLR"}
    own = phase(schedule={"name": "more.py:halving", "every": "step"})
    assert rates(own, tmp_path, passes=2) == [0.02, 0.01, 0.005, 0.0025]
