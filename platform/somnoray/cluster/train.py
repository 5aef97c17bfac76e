"""Trains one fold with Ray Train."""

import logging
from dataclasses import dataclass
from typing import Any, NamedTuple

import ray
import torch
from pyarrow.fs import FSSpecHandler, PyFileSystem
from ray.train import ScalingConfig, TrainingFailedError
from ray.train.torch import TorchConfig, TorchTrainer, get_device
from ray.train.v2.api.config import RunConfig

from somnoray.cluster.feeding import stream_spans
from somnoray.cluster.rendezvous import LOOPBACK_ONLY, OneMachineConfig
from somnoray.errors import SomnorayError
from somnoray.runs.fold import FoldWork
from somnoray.training.loop import Observer, PassRecord
from somnoray.training.recipe import Phase
from somnoray.training.team import Team

# glibc hands each large tensor back to the system, and a CPU worker then spends half of every
# step faulting those pages in again.
_KEEP_FREED_MEMORY = {
    "MALLOC_ARENA_MAX": "1",
    "MALLOC_MMAP_MAX_": "0",
    "MALLOC_TRIM_THRESHOLD_": str(2**36),
}


@dataclass(frozen=True)
class Placement:
    cpus_per_worker: int
    one_machine: bool


class Assignment(NamedTuple):
    """`observer` is sent to the leading worker."""

    work: FoldWork
    placement: Placement
    observer: Observer


def train_fold(assignment: Assignment, callbacks: list[Any] | None = None) -> None:
    work, placement, _ = assignment
    logging.getLogger("ray.train").setLevel(logging.CRITICAL)
    resources, folder = work.spec.resources, work.folder.root
    torch_config = OneMachineConfig if placement.one_machine else TorchConfig
    environment = {} if resources.gpu else dict(_KEEP_FREED_MEMORY)
    if placement.one_machine:
        environment |= LOOPBACK_ONLY
    trainer = TorchTrainer(
        _work,
        # By reference: Ray Train shows its config on the dashboard, and this one names records.
        train_loop_config={"job": ray.put(assignment)},
        torch_config=torch_config(backend="nccl" if resources.gpu else "gloo"),
        scaling_config=ScalingConfig(
            num_workers=resources.workers,
            use_gpu=resources.gpu,
            resources_per_worker={"CPU": placement.cpus_per_worker, "GPU": int(resources.gpu)},
        ),
        run_config=RunConfig(  # type: ignore[arg-type]
            name="ray-train",
            callbacks=callbacks,
            worker_runtime_env={"env_vars": environment},
            storage_path=folder.path,
            storage_filesystem=PyFileSystem(FSSpecHandler(folder.filesystem)),
        ),
    )
    try:
        trainer.fit()
    except TrainingFailedError as error:
        for failure in getattr(error, "worker_failures", {}).values():
            if isinstance(failure, SomnorayError):
                raise failure from None
        raise


def _work(config: dict[str, Any]) -> None:
    work, placement, observer = ray.get(config["job"])
    torch.set_num_threads(placement.cpus_per_worker)
    team = Team.current(get_device())
    work.run(team, stream_spans, _Reporting(observer if team.leads else Observer()))


class _Reporting(Observer):
    """Also reports each pass to Ray Train, which every worker must do."""

    def __init__(self, inner: Observer) -> None:
        self._inner = inner

    def noted(self, message: str) -> None:
        self._inner.noted(message)

    def stepped(self, phase: Phase, number: int, step: int, steps: int) -> None:
        self._inner.stepped(phase, number, step, steps)

    def passed(self, phase: Phase, record: PassRecord) -> None:
        ray.train.report(record)
        self._inner.passed(phase, record)
