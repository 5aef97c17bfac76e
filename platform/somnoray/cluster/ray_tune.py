"""Runs trials side by side with Ray Tune. Each is a Ray Train run.

The run folders, and not Tune's own state, say what is finished. So a study resumes from any node,
with any release, and counts each trial once.
"""

import logging
import os
import re
import tempfile
from collections.abc import Callable
from typing import Any

import ray
from ray import tune
from ray.tune import TuneError
from ray.tune.integration.ray_train import TuneReportCallback
from ray.tune.schedulers import FIFOScheduler, TrialScheduler
from ray.tune.search import Searcher

from somnoray.cluster.ray_train import TrainRun, run_with_ray_train
from somnoray.cluster.trial_messages import MessagesHandle
from somnoray.common.errors import SomnorayError
from somnoray.common.progress import print_status
from somnoray.common.storage import Location
from somnoray.experiments.runs.trials import Trial, TrialQueue


def run_with_ray_tune(
    trials: TrialQueue,
    on_start: Callable[[Trial], TrainRun],
    on_end: Callable[[Trial, str | None], None],
    at_once: int,
    messages: MessagesHandle,
    log_folder: Location,
) -> None:
    logging.getLogger("ray.tune").setLevel(logging.CRITICAL)
    os.environ.setdefault("RAY_AIR_NEW_OUTPUT", "0")  # The newer output ignores `verbose`.
    running: dict[str, Trial] = {}

    def start(trial_id: str) -> dict[str, Any] | None:
        if not (trial := trials.take()):
            return None
        running[trial_id] = trial
        # By reference: Tune logs each trial's config, and this names records.
        ray.get(messages.put.remote(trial_id, [ray.put(on_start(trial))]))
        return {"trial": trial.name} | {key: _plain(value) for key, value in trial.labels.items()}

    def should_stop(trial_id: str, record: dict[str, Any]) -> bool:
        if stop := trials.should_stop(running[trial_id], record):
            print_status(f"{running[trial_id].name}: stopped early, below the median.")
        return stop

    def end(trial_id: str, failed: bool) -> None:
        failure = (
            ray.get(messages.pop.remote(f"{trial_id} failed")) or "Its process died."
            if failed
            else None
        )
        on_end(running.pop(trial_id), failure)
        logs.copy()

    def trainable(config: dict[str, Any]) -> None:
        _run_trial(messages)

    # A trial only drives its Train run. Were it to reserve a CPU, Ray Data might get none.
    here = {f"node:{ray.util.get_node_ip_address()}": 0.001}
    logs = _TuneLogs(log_folder)
    tuner = tune.Tuner(
        tune.with_resources(trainable, tune.PlacementGroupFactory([here])),
        tune_config=tune.TuneConfig(
            search_alg=_QueueSearcher(start, end),
            scheduler=_EarlyStopScheduler(should_stop),
            num_samples=trials.remaining,
            max_concurrent_trials=at_once,
            # A stopped trial trains on until its actor is gone.
            reuse_actors=not trials.may_stop_early,
            trial_name_creator=_trial_name,
            trial_dirname_creator=_trial_name,
        ),
        run_config=tune.RunConfig(
            name=log_folder.name,
            storage_path=logs.local.parent.uri,
            verbose=0,
        ),
    )
    try:
        tuner.fit()
    except TuneError as error:  # It wraps what our own callbacks raise.
        cause = error.__context__
        raise cause if isinstance(cause, SomnorayError) else error from None
    logs.copy()


class _TuneLogs:
    """Tune's log folder, which is local and is copied to S3.

    Given S3 itself, Tune would pickle the credentials into its folder, and give up at an outage.
    """

    def __init__(self, target: Location) -> None:
        self._scratch = tempfile.TemporaryDirectory(prefix="somnoray-", ignore_cleanup_errors=True)
        self.local = target if target.is_local else Location.of(self._scratch.name) / target.name
        self._target, self._copied = target, dict[str, str]()

    def copy(self) -> None:
        for path, stamp in ({} if self._target.is_local else self.local.files()).items():
            if "/" in path and not path.endswith(".pkl") and self._copied.get(path) != stamp:
                (self._target / path).write((self.local / path).read())
                self._copied[path] = stamp


def _run_trial(messages: MessagesHandle) -> None:
    trial_id = tune.get_context().get_trial_id()
    (run,) = ray.get(messages.pop.remote(trial_id))
    try:
        run_with_ray_train(ray.get(run), callbacks=[TuneReportCallback()])
    except Exception as error:
        last_line = str(error).strip().rpartition("\n")[2]
        reason = (
            str(error)
            if isinstance(error, SomnorayError)
            else f"{type(error).__name__}: {last_line}"
        )
        ray.get(messages.put.remote(f"{trial_id} failed", reason))
        raise


def _trial_name(trial: Any) -> str:
    return re.sub(r"[^\w.-]+", "-", trial.config["trial"])


def _plain(value: Any) -> Any:
    """TensorBoard takes no lists among a trial's parameters."""
    return value if isinstance(value, int | float | str) else str(value)


class _NotPickled:
    """A part that Tune saves nothing of. It pickles them to resume, which the run folders do."""

    def __getstate__(self) -> dict[str, Any]:
        return {}


class _QueueSearcher(_NotPickled, Searcher):
    """Hands Tune the queue's next trial, and reports each one's end."""

    def __init__(
        self, start: Callable[[str], dict[str, Any] | None], end: Callable[[str, bool], None]
    ) -> None:
        super().__init__()
        self._start, self._end = start, end
        self._raised: Exception | None = None

    def suggest(self, trial_id: str) -> Any:
        return self._start(trial_id) or Searcher.FINISHED

    def on_trial_complete(self, trial_id: str, result: Any = None, error: bool = False) -> None:
        if self._raised:  # Tune swallows the first error, and calls again.
            raise self._raised
        try:
            self._end(trial_id, error)
        except Exception as raised:
            self._raised = raised
            raise

    def get_state(self) -> dict[str, Any]:
        return {}

    def save(self, checkpoint_path: str) -> None:
        """There is nothing to save."""


class _EarlyStopScheduler(_NotPickled, FIFOScheduler):
    """Asks the queue after each pass whether the trial is to go on."""

    def __init__(self, should_stop: Callable[[str, dict[str, Any]], bool]) -> None:
        super().__init__()
        self._should_stop = should_stop

    def on_trial_result(self, tune_controller: Any, trial: Any, result: dict[str, Any]) -> str:
        # Tune has flattened the record.
        metrics = {
            key.removeprefix("validation/"): value for key, value in result.items() if "/" in key
        }
        stop = self._should_stop(trial.trial_id, result | {"validation": metrics})
        return TrialScheduler.STOP if stop else TrialScheduler.CONTINUE
