"""Trains one fold with Ray Train, and again from its checkpoint when a worker is lost."""

import logging
import os
import tempfile
from dataclasses import dataclass, field
from typing import Any

import ray
import torch
from ray.exceptions import RayError
from ray.train import ScalingConfig, TrainingFailedError
from ray.train.torch import TorchTrainer, get_device
from ray.train.v2.api.config import FailureConfig, RunConfig

from somnoray.cluster import credentials, startup
from somnoray.cluster.feeding import stream_spans
from somnoray.cluster.memory import keeping_freed
from somnoray.cluster.rendezvous import Meeting
from somnoray.errors import SomnorayError, listed
from somnoray.runs.fold import FoldWork
from somnoray.training.loop import Observer, PassRecord
from somnoray.training.recipe import Phase
from somnoray.training.team import Team

# A report waits for the controller's next poll. The watcher is one more process for each fold, and
# its warning is of no use: a checkpoint can only be written at the end of a pass.
_CONTROLLER = {
    "RAY_TRAIN_HEALTH_CHECK_INTERVAL_S": "0.5",
    "RAY_TRAIN_ENABLE_PREEMPTION_WATCHER": "0",
}
_FRUITLESS_ATTEMPTS = 3
# Ray Train counts each minute without enough nodes as a failure, by default without limit.
_MINUTES_WITHOUT_NODES = 40


@dataclass(frozen=True)
class Placement:
    cpus_per_worker: int
    one_machine: bool


@dataclass(frozen=True)
class Assignment:
    """`observer` is sent to the leading worker."""

    work: FoldWork
    placement: Placement
    observer: Observer
    settings: dict[str, str] = field(default_factory=credentials.own_settings, repr=False)


def train_fold(assignment: Assignment, callbacks: list[Any] | None = None) -> None:
    """Ray Train's own retries would repeat a user's mistake too, and count those after progress."""
    credentials.adopt(assignment.settings)
    checkpoints, fruitless, reached = assignment.work.folder.checkpoints, 0, None
    while True:
        try:
            return _attempt(assignment, callbacks)
        except (TrainingFailedError, RayError) as error:
            if startup.CLOSING.is_set():
                raise
            failures = list(getattr(error, "worker_failures", {}).values()) or [error]
            for failure in failures:
                if isinstance(failure, SomnorayError):
                    raise failure from None
            cause = _in_brief(failures[0])
            before, reached = reached, max(checkpoints.files(), default="")
            fruitless = fruitless + 1 if before == reached else 1
            if fruitless == _FRUITLESS_ATTEMPTS:
                raise SomnorayError(
                    f"Training failed {fruitless} times without finishing a pass. {cause} Check "
                    "the nodes and their memory; the same command goes on from the last checkpoint."
                ) from error
            assignment.observer.noted(f"Warning: training broke off, and starts again. {cause}")


def _in_brief(failure: BaseException) -> str:
    if isinstance(failure, RayError) or hasattr(failure, "health_check_failure"):
        return "A worker or its node was lost."
    last_line = str(failure).strip().rpartition("\n")[2]
    return f"{type(failure).__name__}: {last_line[:300].rstrip('.')}."


def _attempt(assignment: Assignment, callbacks: list[Any] | None) -> None:
    logging.getLogger("ray.train").setLevel(logging.CRITICAL)
    os.environ.update({name: os.getenv(name, value) for name, value in _CONTROLLER.items()})
    resources, placement = assignment.work.spec.resources, assignment.placement
    variables = startup.ping_settings() | ({} if resources.gpu else keeping_freed(2**36))
    # Only Ray Train's controller, on this node, writes there. The checkpoints are our own.
    with tempfile.TemporaryDirectory(prefix="somnoray-", ignore_cleanup_errors=True) as scratch:
        TorchTrainer(
            _work,
            # By reference: Ray Train shows its config on the dashboard, and this names records.
            train_loop_config={"job": ray.put(assignment)},
            torch_config=Meeting(
                "nccl" if resources.gpu else "gloo", one_machine=placement.one_machine
            ),
            scaling_config=ScalingConfig(
                num_workers=resources.workers,
                use_gpu=resources.gpu,
                resources_per_worker={"CPU": placement.cpus_per_worker, "GPU": int(resources.gpu)},
            ),
            run_config=RunConfig(  # type: ignore[arg-type]
                name="ray-train",
                callbacks=callbacks,
                failure_config=FailureConfig(controller_failure_limit=_MINUTES_WITHOUT_NODES),
                worker_runtime_env={"env_vars": variables},
                storage_path=scratch,
            ),
        ).fit()


def _work(config: dict[str, Any]) -> None:
    assignment: Assignment = ray.get(config["job"])
    credentials.adopt(assignment.settings)
    torch.set_num_threads(assignment.placement.cpus_per_worker)
    team = Team.current(get_device() if torch.cuda.is_available() else torch.device("cpu"))
    observer = _Reporting(assignment.observer if team.leads else Observer())
    gpus = "".join(f" GPU {one}" for one in ray.get_gpu_ids())
    places = team.gather(ray.util.get_node_ip_address() + gpus)
    if gpus or not assignment.placement.one_machine:
        observer.noted(f"Workers: {listed(places)}.")
    if gpus and team.device.type == "cpu":
        observer.noted("Warning: PyTorch cannot use the GPU that Ray gave it, and takes the CPU.")
    assignment.work.run(team, stream_spans, observer)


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
