"""What a Ray Tune trial does: it has its fold trained, and reports each pass.

It imports no PyTorch, and the workers never wait for it.
"""

from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache

import ray
from ray import tune

from somnoray.cluster.lone_worker import LoneWorker
from somnoray.cluster.trial_messages import MessagesHandle
from somnoray.cluster.trial_restarts import train_with_restarts
from somnoray.cluster.trial_run import TrialRun
from somnoray.common.errors import SomnorayError

_SECONDS_BETWEEN_POLLS = 0.2


def run_tune_trial(messages: MessagesHandle) -> None:
    trial_id = tune.get_context().get_trial_id()
    run: TrialRun = ray.get(messages.pop.remote(trial_id))
    with ThreadPoolExecutor(1) as pool:
        training, has_ended = pool.submit(train_with_restarts, run, _lone_worker()), False
        while not has_ended:
            has_ended = bool(wait([training], _SECONDS_BETWEEN_POLLS).done)
            for record in ray.get(messages.take_records.remote(run.name)):
                tune.report(record)
    if error := training.exception():
        reason = str(error) if isinstance(error, SomnorayError) else f"{error!r:.400}"
        ray.get(messages.put.remote(f"{trial_id} failed", reason))
        # Ray logs this, and the reason may name a record.
        raise SomnorayError(f"{run.name} failed. The command's output says why.")


@cache
def _lone_worker() -> LoneWorker:
    """Tune reuses this process for later trials, and they its worker. The two end together."""
    return LoneWorker()
