"""Runs a queue of trials from the driver, and shows their progress."""

from contextlib import closing
from functools import cache, partial

import ray

from somnoray.cluster.lone_worker import LoneWorker
from somnoray.cluster.training_progress import ProgressDisplay
from somnoray.cluster.trial_messages import start_message_actor
from somnoray.cluster.trial_resources import (
    live_nodes,
    place_workers,
    possible_nodes,
    trials_at_once,
)
from somnoray.cluster.trial_restarts import train_with_restarts
from somnoray.cluster.trial_run import TrialRun
from somnoray.common.progress import print_status
from somnoray.common.storage import Location
from somnoray.common.user_code.user_part import code_of
from somnoray.experiments.cluster_interface import TrialListener
from somnoray.experiments.runs.fold_job import FoldJob
from somnoray.experiments.runs.trials import Trial, TrialQueue
from somnoray.experiments.spec.resources import Resources
from somnoray.training.callbacks import PassRecord


class TrialRunner:
    """Has each trial trained, and tells the queue and the listener how it goes."""

    def __init__(self, trials: TrialQueue, resources: Resources, listener: TrialListener) -> None:
        self._trials, self._listener = trials, listener
        asked = trials.resources or {resources}
        most_workers = max(each.workers for each in asked)
        nodes = possible_nodes(trials.remaining * most_workers) or live_nodes()
        # As many as fit of the largest: a trial that queued behind others would give up in the end.
        self._at_once = min(trials_at_once(each, trials.remaining, nodes) for each in asked)
        # Settled once: a node being replaced must not change the threads, or refuse a trial.
        self._placement = cache(partial(place_workers, at_once=self._at_once))
        self._messages = start_message_actor()
        self._display = ProgressDisplay(self._messages, self._on_pass)
        self._started: dict[str, Trial] = {}

    def run_in_turn(self) -> None:
        def work() -> None:
            with closing(LoneWorker()) as lone_worker:
                while trial := self._trials.take():
                    train_with_restarts(self._start(trial), lone_worker)
                    self._end(trial, None)

        self._display.show_during(work)

    def run_side_by_side(self, log_folder: Location) -> None:
        from somnoray.cluster.ray_tune import run_with_ray_tune  # Slow to import.

        def work() -> None:
            run_with_ray_tune(
                self._trials, self._start, self._end, self._at_once, self._messages, log_folder
            )

        print_status(f"Running {self._trials.remaining} trial(s), {self._at_once} at a time.")
        self._display.show_during(work)

    def _start(self, trial: Trial) -> TrialRun:
        self._started[trial.name] = trial
        job = ray.put(FoldJob.of(trial.plan, trial.fold))
        spec = trial.plan.experiment.spec
        code = frozenset(part.digest for part in code_of(spec) if not part.is_pytorch)
        placement = self._placement(spec.resources)
        return TrialRun(trial.name, job, trial.folder, placement, self._messages, code)

    def _on_pass(self, trial_name: str, record: PassRecord) -> None:
        self._listener.on_pass(self._started[trial_name], record)

    def _end(self, trial: Trial, failure: str | None) -> None:
        self._display.catch_up()  # A trial's passes come before its end.
        if failure:
            print_status(f"{trial.name}: failed. {failure}")
        self._trials.on_end(trial, failure)
        self._listener.on_end(trial, failure)
