"""Several real workers against one, on random inputs."""

import copy
import os
from contextlib import contextmanager
from pathlib import Path

import pytest
import torch
from torch import Tensor, nn

from somnoray.common.errors import SomnorayError
from somnoray.common.storage import Location
from somnoray.common.user_code.finders import SpecFinder
from somnoray.models.user_model import UserStager
from somnoray.training.batch_assembly import Batch
from somnoray.training.phases import Phase
from somnoray.training.train_step import TrainStep
from support.experiments import ALONE
from support.models import build
from support.ranks import on_ranks

SGD = {"name": "sgd", "learning_rate": 0.01}
WINDOWS, EPOCHS = 7, 3  # Neither two nor three workers get equal shares.


class NormThenTanh(nn.BatchNorm1d):
    def forward(self, signal, gain):
        return super().forward(signal).tanh() * gain


class EveryNorm(nn.Module):
    """PyTorch's own batch norms in all their forms. `pooled` sees one value for each window."""

    def __init__(self):
        super().__init__()
        self.raw = nn.BatchNorm1d(1, affine=False)
        self.front = nn.Sequential(nn.Conv1d(1, 4, 3), nn.ReLU(), nn.BatchNorm1d(4, momentum=None))
        self.image = nn.Sequential(nn.BatchNorm2d(4, affine=False), nn.ReLU(inplace=True))
        self.volume = nn.BatchNorm3d(4, track_running_stats=False)
        self.lazy, self.synced = nn.LazyBatchNorm1d(), nn.SyncBatchNorm(4)
        self.own, self.pooled = NormThenTanh(4), nn.BatchNorm1d(4)
        self.classifier = nn.Linear(4 * 24, 5)
        self.eval()(torch.zeros(2, 2, 1, 26))

    def forward(self, inputs):
        hidden = self.front(self.raw(inputs.flatten(0, 1)))
        hidden = self.image(hidden.unflatten(2, (4, 6))).asinh()
        hidden = self.volume(hidden.unflatten(3, (2, 3))).flatten(2).asinh()
        hidden = self.own(self.synced(self.lazy(hidden).asinh()).asinh(), gain=2)
        windows = self.own(hidden, gain=1).unflatten(0, inputs.shape[:2])
        pooled = self.pooled(windows[:, 0, :, 0])
        return self.classifier((windows + pooled[:, None, :, None]).flatten(2))


class Selective(nn.Module):
    """Only the first window, and so only rank zero, reaches `rare` and gives `marked` a value."""

    def __init__(self):
        super().__init__()
        self.first, self.norm = nn.Linear(26, 600), nn.BatchNorm1d(600)
        self.rare, self.marked = nn.Linear(600, 600), nn.BatchNorm1d(600)
        self.classifier = nn.Linear(600, 5)

    def forward(self, inputs):
        hidden = self.norm(self.first(inputs.flatten(0, 2)))
        is_marked = inputs.flatten(0, 2)[:, 0] == 9
        change = self.marked(hidden[is_marked])
        change = self.rare(change) if is_marked.any() else change
        return self.classifier(hidden.index_put((is_marked,), change)).view(-1, EPOCHS, 5)


def user(network):
    return UserStager(network, "net.py:Net", single_epochs=False)


NETWORKS = {
    "utime": (lambda: build("utime", True, pools=(4, 3)), (1, 250)),
    "resnet": (lambda: build("image-psg", True), (1, 32, 32)),
    "user": (lambda: user(EveryNorm()), (1, 26)),
    "compiled": (lambda: user(torch.compile(small(), backend="eager")), (1, 26)),
    "selective": (lambda: user(Selective()), (1, 26)),
}
# A network, its dtype, and keys of the phase.
CASES = {
    "utime": ("utime", torch.float64, {}),
    "utime in float32": ("utime", torch.float32, {}),
    "utime in parts": ("utime", torch.float64, {"accumulate": 2}),
    "resnet": ("resnet", torch.float64, {"loss": "cross-entropy"}),
    "resnet in float32": ("resnet", torch.float32, {"loss": "cross-entropy"}),
    "user": ("user", torch.float64, {}),
    "user in float32": ("user", torch.float32, {}),
    "user in parts": ("user", torch.float64, {"accumulate": 2}),
    "user's loss": ("user", torch.float64, {"loss": {"name": "torch.nn:CrossEntropyLoss"}}),
    "frozen parts": ("user", torch.float64, {"frozen": ["front", "volume"]}),
    "closure": ("user", torch.float64, {"optimiser": {"name": "LBFGS", "max_iter": 3}}),
    "compiled": ("compiled", torch.float64, {}),
    "empty shares and unused weights": ("selective", torch.float64, {}),
}


def small():
    return nn.Sequential(nn.Flatten(2), nn.Linear(26, 5), nn.BatchNorm1d(EPOCHS))


def share_of_a_batch(workers, shape, dtype=torch.float32):
    inputs = torch.randn(WINDOWS, EPOCHS, *shape, dtype=dtype)
    inputs += torch.arange(WINDOWS).view(-1, *[1] * (inputs.dim() - 1)) / 2
    inputs = inputs * 40 + 60 if len(shape) == 3 else inputs
    inputs[0, ..., 0] = 9
    stages = torch.eye(6)[torch.randint(6, (WINDOWS, EPOCHS)), :5]
    batch = (inputs, torch.full([WINDOWS], EPOCHS), stages, -torch.ones(WINDOWS, EPOCHS))
    return Batch(*(tensor[workers.rank :: workers.size] for tensor in batch))


def phase_with(**keys):
    keys = {"passes": 1, "batch_size": WINDOWS, "optimiser": SGD} | keys
    return Phase.parse(keys, "test", SpecFinder(Location.of(Path(__file__).parent)))


def changes_in_training(workers, case, precision="float32"):
    """How far two steps move each weight and statistic."""
    name, dtype, keys = CASES[case]
    make, shape = NETWORKS[name]
    torch.manual_seed(0)
    model = make().to(dtype)
    before = copy.deepcopy(model.state_dict())
    step = TrainStep(model, phase_with(**keys), precision, workers)
    for _ in range(2):
        step.step(share_of_a_batch(workers, shape, dtype))
    return {key: value - before[key] for key, value in model.state_dict().items()}


def every_case(workers):
    return {case: changes_in_training(workers, case) for case in CASES}


def distance(found, expected, statistics):
    """Relative to the length of the expected change, of all weights or of all statistics."""
    keys = [key for key in expected if ("running" in key) == statistics and "num_" not in key]
    found, expected = (torch.cat([one[key].flatten() for key in keys]) for one in (found, expected))
    return ((found - expected).norm() / expected.norm()).item()


@pytest.fixture(scope="module", params=[2, 3])
def trained_together(request):
    return on_ranks(request.param, every_case)


@pytest.mark.parametrize("case", CASES)
def test_workers_end_with_the_weights_and_statistics_of_one(trained_together, case):
    first, *others = (results[case] for results in trained_together)
    for other in others:
        torch.testing.assert_close(other, first, rtol=0, atol=0)
    alone = changes_in_training(ALONE, case)
    # The loss is float32 in any case.
    tolerance = 1e-5 if CASES[case][1] == torch.float64 else 2e-3
    assert distance(first, alone, statistics=False) < tolerance
    assert distance(first, alone, statistics=True) < tolerance
    assert all(first[key] == alone[key] for key in alone if "num_batches" in key)


@pytest.mark.parametrize("precision", ["bfloat16", "float16"])
def test_in_mixed_precision_workers_differ_by_less_than_the_formats_do(precision):
    case = "user in float32"
    exact, alone = changes_in_training(ALONE, case), changes_in_training(ALONE, case, precision)
    shared, _ = on_ranks(2, changes_in_training, case, precision)
    for statistics in (False, True):
        assert distance(shared, alone, statistics) < min(0.1, distance(exact, alone, statistics))


def in_smaller_groups(workers):
    found = {"all": workers.first(3) is workers is workers.first(4)}
    for count in (2, 1, 2):
        model = user(EveryNorm()).double()
        if group := workers.first(count):
            assert group.all_gather(group.rank) == list(range(count))
            model.load_state_dict(changes_in_training(group, "user's loss"))
            group.average_buffers(model)
            group.broadcast_weights(model)
        workers.broadcast_weights(model)
        found[count] = (group is not None, model.state_dict())
    return found


def test_a_phase_on_fewer_workers_gives_all_of_them_the_weights_of_one():
    alone = changes_in_training(ALONE, "user's loss")
    for rank, found in enumerate(on_ranks(3, in_smaller_groups)):
        assert found["all"]
        for count in (1, 2):
            takes_part, state = found[count]
            assert takes_part == (rank < count)
            torch.testing.assert_close(state, alone, rtol=1e-4, atol=1e-6)


def averaged(workers):
    norm = nn.InstanceNorm1d(1, momentum=1, track_running_stats=True)
    norm(torch.tensor([[[-1.0, 1.0]]]) + workers.rank)
    norm.register_buffer("constant", torch.tensor([0.1, torch.inf]))
    workers.average_buffers(norm)
    return norm.running_mean.item(), norm.constant


def test_other_running_statistics_are_averaged():
    for mean, constant in on_ranks(3, averaged):
        assert mean == 1
        assert torch.equal(constant, torch.tensor([0.1, torch.inf]))


class Scripted(nn.Module):
    """In each step it calls the norms that the next word of its script names. `!` kills it."""

    def __init__(self, script):
        super().__init__()
        self.script, self.layer = iter(script), nn.Linear(26, 5)
        self.norms = nn.ModuleDict({name: nn.BatchNorm1d(EPOCHS) for name in "ab"})

    def forward(self, inputs):
        hidden = self.layer(inputs.flatten(2))
        for name in next(self.script):
            if name == "!":
                os._exit(1)
            hidden = self.norms[name](hidden)
        return hidden


@contextmanager
def counting_reads():
    calls = []

    def counted(method):
        return lambda tensor: calls.append(method) or method(tensor)

    with pytest.MonkeyPatch.context() as patcher:
        for name in ("item", "tolist", "cpu", "__bool__", "__float__", "__int__"):
            patcher.setattr(Tensor, name, counted(getattr(Tensor, name)))
        yield calls


def following(workers, *scripts):
    """The reads from the device in each step that was finished, and the error that ended them."""
    script, reads = scripts[workers.rank], []
    step = TrainStep(user(Scripted(script)), phase_with(), "float32", workers)
    try:
        for _ in script:
            with counting_reads() as calls:
                step.step(share_of_a_batch(workers, (1, 26)))
            reads.append(len(calls))
    except Exception as error:
        return reads, error
    return reads, None


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (["a"], ["b"]),
        (["ab"], [""]),
        (["ab", "ab"], ["ab", "a"]),
        (["a", "a"], ["a", "ab"]),
        (["ab", "ab"], ["ab", "ba"]),
    ],
)
def test_workers_that_call_different_norms_are_stopped_with_advice(first, second):
    results = on_ranks(2, following, first, second)
    assert [len(reads) for reads, _ in results] == [len(first) - 1] * 2
    _, error = results[1]
    assert isinstance(error, SomnorayError)
    assert "call different batch norms" in str(error)


def test_workers_may_change_the_order_together_and_then_read_nothing_from_the_device():
    script = ["ab", "ab", "bab", "bab", "", ""]
    for reads, error in on_ranks(2, following, script, script):
        assert error is None
        assert [bool(count) for count in reads] == [True, False] * 3


def test_a_lost_worker_is_not_blamed_on_the_users_code():
    (reads, error), lost = on_ranks(2, following, ["ab", "ab"], ["ab", "a!"])
    assert lost is None
    assert len(reads) == 1
    assert isinstance(error, RuntimeError)
    assert not isinstance(error, SomnorayError)
