"""Carries each trial's progress from its first worker to the terminal or log of the driver."""

import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from threading import Thread

import ray

from somnoray.cluster.trial_messages import LogLine, MessagesHandle, StepProgress
from somnoray.common.progress import Bar, print_status
from somnoray.training.callbacks import PassRecord, TrainingCallback
from somnoray.training.phases import Phase

_SECONDS_BETWEEN_UPDATES = 0.5
_SILENT_SECONDS = 300


class ProgressSender(TrainingCallback):
    """Runs on the worker of rank zero."""

    def __init__(self, messages: MessagesHandle, trial_name: str) -> None:
        self._messages = messages
        self._trial_name = trial_name
        self._sent_at = 0.0

    def on_message(self, message: str) -> None:
        ray.get(self._messages.log.remote(LogLine(self._trial_name, message)))

    def on_step(self, phase: Phase, number: int, step: int, steps: int) -> None:
        if time.monotonic() - self._sent_at > _SECONDS_BETWEEN_UPDATES:
            self._sent_at = time.monotonic()
            title = f"{self._trial_name}: {_pass_title(phase, number)}"
            self._messages.set_progress.remote(StepProgress(title, step, steps))

    def on_pass(self, phase: Phase, record: PassRecord) -> None:
        text = f"{_pass_title(phase, record['pass'])}, loss {record['loss']:.4f}"
        if record["validation"]:
            metrics = {name: record["validation"][name] for name in ("macro_f1", "kappa")}
            known = (f"{name} {value:.3f}" for name, value in metrics.items() if value is not None)
            text += f", validation {', '.join(known)}"
            if record["best"]:
                text += " (best)"
        ray.get(self._messages.log.remote(LogLine(self._trial_name, text, record)))


def _pass_title(phase: Phase, number: int) -> str:
    return f"{phase.name} pass {number} of {phase.passes}"


def run_showing_progress(
    work: Callable[[], object],
    messages: MessagesHandle,
    on_pass: Callable[[str, PassRecord], None],
) -> None:
    """Prints what the trials send until the work is done.

    The work gets a thread of its own: on the main one, Ray makes Ctrl-C exit with status 0.
    """
    outcome: Future[object] = Future()

    def attempt() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    Thread(target=attempt, daemon=True).start()
    with Bar() as bar:
        finished, last_progress, heard_at = False, None, time.monotonic()
        while not finished:
            finished = bool(wait([outcome], _SECONDS_BETWEEN_UPDATES).done)
            lines, progress = ray.get(messages.poll.remote())
            for line in lines:
                print_status(f"{line.trial}: {line.text}")
                if line.record:
                    on_pass(line.trial, line.record)
            if progress:
                bar.show(*progress)
            if lines or progress != last_progress:
                last_progress, heard_at = progress, time.monotonic()
            elif time.monotonic() - heard_at > _SILENT_SECONDS:
                heard_at = time.monotonic()
                print_status(_why_silent())
    outcome.result()


def _why_silent() -> str:
    total, free = ray.cluster_resources(), ray.available_resources()
    sizes = (f"{free.get(kind, 0):g} of {total.get(kind, 0):g} {kind}s" for kind in ("CPU", "GPU"))
    return (
        f"No training step for {_SILENT_SECONDS // 60} min: the workers are validating, or wait "
        f"for nodes or for a CPU to read their data. {' and '.join(sizes)} are free."
    )
