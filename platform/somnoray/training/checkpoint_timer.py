"""Says when a long pass is due for a checkpoint, at the same step on every worker."""

import time

from somnoray.training.distributed import WorkerGroup

# Asking rank zero makes every worker wait for its GPU, so it is not done at each step.
_SECONDS_BETWEEN_CHECKS = 10


class CheckpointTimer:
    def __init__(self, minutes: float, workers: WorkerGroup) -> None:
        self._interval, self._workers = 60 * minutes, workers
        self._saved_at = self._checked_at = time.monotonic()
        self._steps_between_checks = self._steps_left = 1

    def restart(self) -> None:
        self._saved_at = time.monotonic()

    def is_due_after_step(self) -> bool:
        """Every worker must call this after every step."""
        self._steps_left -= 1
        if self._steps_left:
            return False
        now, steps = time.monotonic(), self._steps_between_checks
        wanted = min(_SECONDS_BETWEEN_CHECKS, self._interval) / max(now - self._checked_at, 1e-9)
        # The first steps on a GPU return before they are done, and so seem faster than they are.
        steps = max(1, int(steps * min(wanted, 2)))
        is_due, steps = self._workers.all_gather((now - self._saved_at >= self._interval, steps))[0]
        self._checked_at, self._steps_between_checks, self._steps_left = now, steps, steps
        return is_due
