"""Whole folds on several workers: the feed, the steps, validation and checkpoints together."""

import time

import pytest
import torch
from safetensors.torch import load_file

from somnoray.data.store.view_reader import ViewReader
from somnoray.experiments.runs.fold_job import FoldJob
from somnoray.training import checkpoint_timer
from somnoray.training.callbacks import TrainingCallback
from support.experiments import InterruptAt, planned, trained
from support.ranks import on_ranks

# Adam would turn the rounding of a gradient that is zero into a whole step.
PHASE = {"passes": 2, "steps": 3, "window": 3, "optimiser": {"name": "sgd", "learning_rate": 0.05}}
# Unequal shares, and then batches that leave one and two of three workers idle.
PHASES = [PHASE | {"name": f"of-{size}", "batch_size": size} for size in (5, 2, 1)]
# Smooth, since rounding may tip a ReLU the other way, and training then makes much of that.
NETS = """
from torch import nn

class Smooth(nn.Sequential):
    def __init__(self):
        super().__init__(nn.Linear(16, 8), nn.BatchNorm1d(3), nn.Tanh(), nn.Linear(8, 5))

    def forward(self, inputs):
        return super().forward(inputs[:, :, 0, :16])

class WithStateOnEachWorker(Smooth):
    def __init__(self):
        super().__init__()
        self[2] = nn.Sequential(nn.InstanceNorm1d(3, track_running_stats=True), nn.Dropout())
"""


@pytest.fixture
def nets(tmp_path):
    (file := tmp_path / "nets.py").write_text(NETS)
    return file


def train(workers, job, callback=None):
    try:
        job.run(workers, ViewReader(), callback or TrainingCallback())
    except InterruptedError:
        return "interrupted"
    return "finished"


def fold(store, runs, changes):
    return FoldJob.of(planned(store, runs, {"training.phases": PHASES} | changes), 0)


def weights(job):
    return load_file((job.folder.bundle / "model.safetensors").uri)


def test_one_two_and_three_workers_train_the_same_model(store, nets, tmp_path):
    changes = {"model": {"name": f"{nets}:Smooth"}}
    jobs = {size: fold(store, tmp_path / str(size), changes) for size in (1, 2, 3)}
    for size, job in jobs.items():
        assert on_ranks(size, train, job) == ["finished"] * size
        torch.testing.assert_close(weights(job), weights(jobs[1]), rtol=0, atol=1e-5)


@pytest.mark.parametrize("phase", ["of-5", "of-2"])
def test_three_workers_resume_within_a_pass_as_if_unbroken(store, nets, tmp_path, phase):
    changes = {"model": {"name": f"{nets}:WithStateOnEachWorker"}}
    changes |= {"training.phases": [x | {"augment": ["gain"]} for x in PHASES[:2]]}
    changes |= {"split.validation": 0, "resources.checkpoint_minutes": 1e-9}
    unbroken, broken = (fold(store, tmp_path / name, changes) for name in ("unbroken", "broken"))
    assert on_ranks(3, train, broken, InterruptAt(phase, 2, 3)) == ["interrupted"] * 3
    assert max(broken.folder.checkpoints.files()).endswith("-step-000002.safetensors")
    for job in (unbroken, broken):
        on_ranks(3, train, job)
    torch.testing.assert_close(weights(broken), weights(unbroken), rtol=0, atol=0)


def train_slowly(workers, job):
    class Slow(TrainingCallback):
        def on_step(self, *_):
            time.sleep(0.1 if workers.is_rank_zero else 0)

    checkpoint_timer._SECONDS_BETWEEN_CHECKS = 0.5
    return train(workers, job, Slow())


def test_an_idle_worker_outlasts_a_pass_that_is_longer_than_a_collective_may_wait(store, tmp_path):
    job = fold(store, tmp_path, {"training.phases": [PHASES[2] | {"passes": 1, "steps": 80}]})
    assert on_ranks(2, train_slowly, job, timeout=7) == ["finished"] * 2


@pytest.mark.parametrize(("workers", "is_flagged"), [(1, False), (2, True)])
def test_a_run_with_unshared_statistics_says_so(store, tmp_path, workers, is_flagged):
    plan = planned(store, tmp_path, {"resources.workers": workers, "training.phases.0.passes": 1})
    assert "earlier release" not in str(trained(plan).caveats)
    plan.folder.fold(0).pass_times.delete()
    result = trained(plan)
    assert ("earlier release" in str(result.caveats)) == is_flagged
    assert (b"earlier release" in plan.folder.report.read()) == is_flagged
