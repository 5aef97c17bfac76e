"""Trains one fold with Ray Train, and again from its checkpoint when a worker is lost."""

import logging
import os
import tempfile
import traceback
from contextlib import nullcontext, redirect_stdout
from dataclasses import dataclass, field
from typing import Any

import ray
import torch
from ray.exceptions import RayError
from ray.train import TrainingFailedError
from ray.train.torch import TorchTrainer, get_device
from ray.train.v2.api.config import FailureConfig, RunConfig

from somnoray.cluster import forwarded_variables, startup
from somnoray.cluster.malloc_tuning import malloc_variables
from somnoray.cluster.process_group import ProcessGroupConfig
from somnoray.cluster.trial_resources import Placement, scaling_config
from somnoray.cluster.worker_output import PrintedLines
from somnoray.common.errors import SomnorayError, short_list
from somnoray.common.user_code.user_part import user_parts
from somnoray.data.store.view_reader import ViewReader
from somnoray.experiments.runs.fold_job import FoldJob
from somnoray.training.callbacks import PassRecord, TrainingCallback
from somnoray.training.distributed import WorkerGroup
from somnoray.training.phases import Phase

# A report waits for the controller's next poll. The watcher is one more process for each fold, and
# its warning is of no use: a checkpoint can only be written at the end of a pass.
_CONTROLLER = {
    "RAY_TRAIN_HEALTH_CHECK_INTERVAL_S": "0.5",
    "RAY_TRAIN_ENABLE_PREEMPTION_WATCHER": "0",
}
_MAX_ATTEMPTS_WITHOUT_PROGRESS = 3
# Ray Train counts each minute without enough nodes as a failure, by default without limit.
_MINUTES_WITHOUT_NODES = 40


@dataclass(frozen=True)
class TrainRun:
    """One fold as Ray Train gets it. `callback` is called on the worker of rank zero."""

    job: FoldJob
    placement: Placement
    callback: TrainingCallback
    environment: dict[str, str] = field(
        default_factory=forwarded_variables.variables_to_forward, repr=False
    )


def run_with_ray_train(run: TrainRun, callbacks: list[Any] | None = None) -> None:
    """Trains the fold, and starts it again from its last checkpoint if it breaks off.

    Ray Train's own retries would repeat a user's mistake too, and count failures after progress.
    """
    forwarded_variables.adopt(run.environment)
    checkpoints, attempts, newest = run.job.folder.checkpoints, 0, None
    while True:
        try:
            return _fit(run, callbacks)
        except (TrainingFailedError, RayError) as error:
            if startup.CLOSING.is_set():
                raise
            failures = list(getattr(error, "worker_failures", {}).values()) or [error]
            for failure in failures:
                if isinstance(failure, SomnorayError):
                    raise failure from None
            cause = _describe_failure(failures[0])
            before, newest = newest, max(checkpoints.files(), default="")
            attempts = attempts + 1 if before == newest else 1
            if attempts == _MAX_ATTEMPTS_WITHOUT_PROGRESS:
                raise SomnorayError(
                    f"Training failed {attempts} times without finishing a pass. {cause} Check "
                    "the nodes and their memory; the same command goes on from the last checkpoint."
                    + "".join(f"\n{note}" for note in getattr(failures[0], "__notes__", ()))
                ) from error
            run.callback.on_message(f"Warning: training broke off, and starts again. {cause}")


def _describe_failure(failure: BaseException) -> str:
    if isinstance(failure, RayError) or hasattr(failure, "health_check_failure"):
        return "A worker or its node was lost."
    return str(failure) if isinstance(failure, _WorkerError) else _summary(failure)


def _summary(error: BaseException) -> str:
    line = str(error).strip().partition("\n")[0]  # CUDA's errors give the cause first.
    return f"{type(error).__name__}: {line[:300].rstrip('.')}."


def _fit(run: TrainRun, callbacks: list[Any] | None) -> None:
    logging.getLogger("ray.train").setLevel(logging.CRITICAL)
    os.environ.update({name: os.getenv(name, value) for name, value in _CONTROLLER.items()})
    resources, placement = run.job.spec.resources, run.placement
    variables = startup.ping_settings() | ({} if resources.gpu else malloc_variables(2**36))
    # Only Ray Train's controller, on this node, writes there. The checkpoints are our own.
    with tempfile.TemporaryDirectory(prefix="somnoray-", ignore_cleanup_errors=True) as scratch:
        TorchTrainer(
            _train_loop_per_worker,
            # By reference: Ray Train shows its config on the dashboard, and this names records.
            train_loop_config={"job": ray.put(run)},
            torch_config=ProcessGroupConfig(
                "nccl" if resources.gpu else "gloo", one_machine=placement.one_machine
            ),
            scaling_config=scaling_config(resources, placement),
            run_config=RunConfig(  # type: ignore[arg-type]
                name="ray-train",
                callbacks=callbacks,
                failure_config=FailureConfig(controller_failure_limit=_MINUTES_WITHOUT_NODES),
                worker_runtime_env={"env_vars": variables},
                storage_path=scratch,
            ),
        ).fit()


def _train_loop_per_worker(config: dict[str, Any]) -> None:
    run: TrainRun = ray.get(config["job"])
    forwarded_variables.adopt(run.environment)
    torch.set_num_threads(run.placement.cpus_per_worker)
    workers = WorkerGroup.current(
        get_device() if torch.cuda.is_available() else torch.device("cpu")
    )
    callback = _AlsoReportToRay(run.callback if workers.is_rank_zero else TrainingCallback())
    gpus = "".join(f" GPU {gpu}" for gpu in ray.get_gpu_ids())
    places = workers.all_gather(ray.util.get_node_ip_address() + gpus)
    if gpus or not run.placement.one_machine:
        callback.on_message(f"Workers: {short_list(places)}.")
    if gpus and workers.device.type == "cpu":
        callback.on_message(
            "Warning: PyTorch cannot use the GPU that Ray gave it, and takes the CPU."
        )
    shows_prints = workers.is_rank_zero and any(user_parts(run.job.spec))
    try:
        with redirect_stdout(PrintedLines(callback)) if shows_prints else nullcontext():
            run.job.run(workers, ViewReader(callback.on_message), callback)
    except (SomnorayError, RayError):
        raise
    except Exception as error:
        failure = _WorkerError(_summary(error))
        failure.add_note(traceback.format_exc().rstrip())
        raise failure from None


class _WorkerError(Exception):
    """An unforeseen failure as text, since only the worker may be able to unpickle the original."""


class _AlsoReportToRay(TrainingCallback):
    """Also reports each pass to Ray Train, which every worker must do."""

    def __init__(self, inner: TrainingCallback) -> None:
        self._inner = inner

    def on_message(self, message: str) -> None:
        self._inner.on_message(message)

    def on_step(self, phase: Phase, number: int, step: int, steps: int) -> None:
        self._inner.on_step(phase, number, step, steps)

    def on_pass(self, phase: Phase, record: PassRecord) -> None:
        ray.train.report(record)
        self._inner.on_pass(phase, record)
