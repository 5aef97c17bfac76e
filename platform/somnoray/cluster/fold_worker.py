"""What each worker of a trial does, be it alone or one of Ray Train's."""

from contextlib import nullcontext, redirect_stdout

import ray
import torch

from somnoray.cluster import forwarded_variables
from somnoray.cluster.cache_filler import fill_with_ray_data
from somnoray.cluster.gpus import use_reserved_gpu
from somnoray.cluster.process_group import join_process_group
from somnoray.cluster.process_reuse import process_settings, reset_process
from somnoray.cluster.startup import node_name
from somnoray.cluster.training_progress import ProgressSender, StoppedEarlyError
from somnoray.cluster.trial_failure import WorkerFailedError
from somnoray.cluster.trial_messages import LogLine
from somnoray.cluster.trial_run import TrialRun
from somnoray.cluster.worker_errors import describe_failure
from somnoray.cluster.worker_output import PrintedLines
from somnoray.common.errors import short_list
from somnoray.common.user_code.user_part import code_of
from somnoray.data.store.view_reader import ViewReader
from somnoray.experiments.runs.fold_job import FoldJob
from somnoray.training.callbacks import TrainingCallback
from somnoray.training.distributed import WorkerGroup


def train_fold(run: TrialRun, rank: int = 0, gpu_index: int = 0, rendezvous: str = "") -> bool:
    """Trains and tests the fold. Returns whether this process is fit for another trial."""
    settings = process_settings()
    forwarded_variables.adopt(run.environment)
    torch.set_num_threads(run.placement.cpus_per_worker)
    run.messages.on_worker_started.remote(run.name)
    callback = ProgressSender(run.messages, run.name) if rank == 0 else TrainingCallback()
    try:
        job: FoldJob = ray.get(run.job)
        device = torch.device("cpu")
        if run.placement.gpus_per_worker:
            device = torch.device(use_reserved_gpu(gpu_index))
        if run.placement.workers > 1:
            join_process_group(rendezvous, rank, run.placement.workers, device)
        _run_job(job, run, WorkerGroup.current(device), callback)
    except StoppedEarlyError:
        if run.placement.workers > 1:
            raise  # So that Ray Train ends the other ranks.
    except Exception as error:
        failure = describe_failure(error, rank, node_name())
        ray.get(run.messages.add_failure.remote(run.name, failure))
        raise WorkerFailedError from None
    # Calls to an actor keep their order, so all that was sent before has now arrived.
    ray.get(run.messages.is_stopped.remote(run.name))
    return run.placement.workers == 1 and reset_process(code_of(job.spec), settings)


def _run_job(job: FoldJob, run: TrialRun, workers: WorkerGroup, callback: TrainingCallback) -> None:
    gpus = "".join(f" GPU {gpu}" for gpu in ray.get_gpu_ids())
    places = workers.all_gather(ray.util.get_node_ip_address() + gpus)
    if gpus or not run.placement.one_machine:
        callback.on_message(f"Workers: {short_list(places)}.")

    def warn(message: str) -> None:
        run.messages.log.remote(LogLine(run.name, f"{message} This is on node {node_name()}."))

    shows_prints = workers.is_rank_zero and code_of(job.spec)
    with redirect_stdout(PrintedLines(callback)) if shows_prints else nullcontext():
        job.run(workers, ViewReader(warn, fill_with_ray_data), callback)
