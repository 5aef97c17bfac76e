import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from safetensors.torch import load_file
from sklearn.metrics import log_loss

from somnoray.errors import SomnorayError
from somnoray.models.stager import Stager
from somnoray.runs.fold import FoldWork
from somnoray.store.view_cache import read_spans
from somnoray.training.feed import Feed
from somnoray.training.learner import Learner
from somnoray.training.losses import LOSSES
from somnoray.training.recipe import Phase
from somnoray.training.sampling import BalancedSampler
from somnoray.training.team import Team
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
    for night in FoldWork.of(plan, 0).test:
        night.view.write(np.ones(night.view.shape, np.float32))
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

    def forward(self, epochs):
        return self.layer(epochs)


def test_accumulation_gives_the_gradient_of_the_whole_batch():
    inputs, stages = torch.randn(8, 3, 6), torch.randint(5, (8, 3))
    whole, parted = Linear(), Linear()
    for model, parts in ((whole, 1), (parted, 4)):
        phase = Phase(passes=1, loss="cross-entropy", accumulate=parts)
        Learner(model, phase, "float32", ALONE).step(inputs, stages)
    torch.testing.assert_close(parted.layer.weight.grad, whole.layer.weight.grad)


def test_the_losses_match_their_formulas_and_skip_unscored_epochs():
    logits, stages = torch.randn(3, 9, 5), torch.randint(-1, 5, (3, 9))
    guess, truth = logits.softmax(-1)[stages >= 0].numpy(), stages[stages >= 0].numpy()
    dice = [
        (2 * guess[truth == k, k].sum() + 1) / ((truth == k).sum() + guess[:, k].sum() + 1)
        for k in range(5)
    ]
    expected = {"dice": 1 - np.mean(dice), "cross-entropy": log_loss(truth, guess, labels=range(5))}
    for name, value in expected.items():
        loss = LOSSES[name].from_sums(LOSSES[name].sums(logits, stages))
        assert loss.item() == pytest.approx(value, rel=1e-5)


def test_the_sampler_draws_rare_stages_as_often_as_common_ones():
    nights = [np.int8([2] * 500 + [1] + [-1] * 50), np.int8([0] * 90 + [4] * 9)]
    drawn = BalancedSampler(nights).draw(4000, 1, np.random.default_rng(0))
    stages, counts = np.unique([nights[at][epoch] for at, epoch in drawn], return_counts=True)
    assert stages.tolist() == [0, 1, 2, 4]
    np.testing.assert_allclose(counts, 1000, rtol=0.1)


@given(st.lists(st.integers(1, 80), min_size=1, max_size=4), st.integers(1, 40))
def test_windows_stay_inside_their_night(lengths, window):
    nights = [np.arange(length, dtype=np.int8) % 5 for length in lengths]
    for at, start in BalancedSampler(nights).draw(30, window, np.random.default_rng(0)):
        assert 0 <= start <= max(0, lengths[at] - window)


def test_workers_divide_each_batch_and_every_pass_is_fresh(store, tmp_path):
    nights = FoldWork.of(planned(store, tmp_path), 0).train
    phase = Phase(passes=2, steps=3, window=2, batch_size=5)

    def batches(rank, size, passes_done=0):
        feed = Feed(nights, 0, Team(rank, size, ALONE.device), read_spans)
        return [inputs for inputs, _ in feed.batches(phase, passes_done)]

    for whole, first, second in zip(batches(0, 1), batches(0, 2), batches(1, 2), strict=True):
        assert torch.equal(whole[::2], first)
        assert torch.equal(whole[1::2], second)
    assert not torch.equal(batches(0, 1)[0], batches(0, 1, passes_done=1)[0])
