"""Runs a queue of trials from the driver, and shows their progress."""

from functools import cache, partial

from somnoray.cluster.ray_train import TrainRun, run_with_ray_train
from somnoray.cluster.training_progress import ProgressSender, run_showing_progress
from somnoray.cluster.trial_messages import start_message_actor
from somnoray.cluster.trial_resources import (
    live_nodes,
    place_workers,
    possible_nodes,
    trials_at_once,
)
from somnoray.common.progress import print_status
from somnoray.common.storage import Location
from somnoray.experiments.cluster_interface import TrialListener
from somnoray.experiments.runs.fold_job import FoldJob
from somnoray.experiments.runs.trials import Trial, TrialQueue
from somnoray.experiments.spec.resources import Resources
from somnoray.training.callbacks import PassRecord


class TrialRunner:
    """Turns each trial into a Ray Train run, and tells the queue and the listener how it goes."""

    def __init__(self, trials: TrialQueue, resources: Resources, listener: TrialListener) -> None:
        self._trials, self._listener = trials, listener
        nodes = possible_nodes(trials.remaining * resources.workers) or live_nodes()
        self._at_once = trials_at_once(resources, trials.remaining, nodes)
        # Settled once: a node being replaced must not change the threads, or refuse a trial.
        self._placement = cache(partial(place_workers, at_once=self._at_once))
        self._messages = start_message_actor()
        self._started: dict[str, Trial] = {}

    def run_in_turn(self) -> None:
        def work() -> None:
            while trial := self._trials.take():
                run_with_ray_train(self._start(trial))
                self._end(trial, None)

        run_showing_progress(work, self._messages, self._on_pass)

    def run_side_by_side(self, log_folder: Location) -> None:
        from somnoray.cluster.ray_tune import run_with_ray_tune  # Slow to import.

        def work() -> None:
            run_with_ray_tune(
                self._trials, self._start, self._end, self._at_once, self._messages, log_folder
            )

        print_status(f"Running {self._trials.remaining} trial(s), {self._at_once} at a time.")
        run_showing_progress(work, self._messages, self._on_pass)

    def _start(self, trial: Trial) -> TrainRun:
        self._started[trial.name] = trial
        return TrainRun(
            FoldJob.of(trial.plan, trial.fold),
            self._placement(trial.plan.experiment.spec.resources),
            ProgressSender(self._messages, trial.name),
        )

    def _on_pass(self, trial_name: str, record: PassRecord) -> None:
        self._listener.on_pass(self._started[trial_name], record)

    def _end(self, trial: Trial, failure: str | None) -> None:
        if failure:
            print_status(f"{trial.name}: failed. {failure}")
        self._trials.on_end(trial, failure)
        self._listener.on_end(trial, failure)
