"""What a step must and must not do on a GPU, as far as a CPU can show it."""

import copy

import pytest
import torch
from torch import nn
from torch.nn import functional

from somnoray.models.user_model import UserStager
from somnoray.training.batch_assembly import Batch
from somnoray.training.distributed import WorkerGroup
from somnoray.training.phases import Phase
from somnoray.training.train_step import TrainStep
from support.experiments import ALONE
from support.models import SHAPES, batch_for, build

STAGES = torch.tensor([[0, 1, 2, 4], [2, 2, 3, 0]])
INPUTS = torch.linspace(-1, 1, 24).reshape(2, 4, 3)
BATCH = Batch(INPUTS, torch.tensor([4, 4]), torch.eye(5)[STAGES], -torch.ones(2, 4))


class DroppingGru(nn.GRU):
    def forward(self, steps):
        return super().forward(functional.dropout(steps, 0.5, self.training))


class Recurrent(nn.Module):
    def __init__(self, kind):
        super().__init__()
        self.front = nn.Linear(3, 6)
        self.back = nn.Sequential(nn.Dropout(), kind(6, 5, 2, batch_first=True, dropout=0.5))

    def forward(self, inputs):
        return self.back(self.front(inputs))[0]


@pytest.mark.parametrize("kind", [nn.LSTM, nn.GRU, nn.RNN, DroppingGru])
def test_a_frozen_recurrent_layer_suits_cudnn_and_drops_nothing(kind):
    network, has_backward = Recurrent(kind), []
    twin, layer = copy.deepcopy(network).eval(), network.back[1]
    functional.cross_entropy(twin(INPUTS).mT, STAGES).backward()
    check = layer.check_forward_args  # PyTorch calls it just before the kernel.

    def noting(*arguments):
        has_backward.append(layer.training or not torch.backends.cudnn.enabled)
        check(*arguments)

    layer.check_forward_args = noting
    phase = Phase(passes=1, loss="cross-entropy", frozen=("back",))
    TrainStep(UserStager(network, "net", False), phase, "float32", ALONE).step(BATCH)
    assert has_backward == [True]
    torch.testing.assert_close(network.front.weight.grad, twin.front.weight.grad)
    assert (layer.dropout, layer.training, torch.backends.cudnn.enabled) == (0.5, False, True)
    assert "forward" not in vars(layer)


@pytest.mark.parametrize("between", [nn.Module.eval, nn.Module.train])
def test_each_step_is_in_the_phases_modes_whatever_came_between(between):
    network = nn.Sequential(nn.BatchNorm1d(4), nn.Linear(3, 5), nn.BatchNorm1d(4))
    model = UserStager(network, "net", False)
    step = TrainStep(model, Phase(passes=1, frozen=("0",)), "float32", ALONE)
    step.step(BATCH)
    between(model)
    step.step(BATCH)
    assert [network[index].num_batches_tracked for index in (0, 2)] == [0, 2]


@pytest.mark.parametrize("name", SHAPES)
def test_no_shipped_network_has_a_step_read_a_value(name):
    """The meta device has no values, so whatever would wait for a GPU raises."""
    model, meta = build(name, shrunk=True), torch.device("meta")
    batch = Batch(*(tensor.to(meta) for tensor in batch_for(name, model, 2, 1)))
    if name == "fullsleepnet":  # Without a kernel, an LSTM is slow over many steps.
        batch = batch._replace(inputs=batch.inputs[..., :256], stages=batch.stages[:, :2])
        batch = batch._replace(arousals=batch.arousals[:, :2])
    phase = Phase(passes=1, optimiser={"clip_norm": 1})
    loss = TrainStep(model.to(meta), phase, "float32", WorkerGroup(0, 1, meta)).step(batch)
    assert loss.is_meta
    assert any(weights.grad is not None for weights in model.parameters())
