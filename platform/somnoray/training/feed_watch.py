"""Tells a user whose workers mostly wait for data, and what would help."""

from somnoray.data.store.view_reader import ViewReader
from somnoray.training.callbacks import TrainingCallback
from somnoray.training.distributed import WorkerGroup
from somnoray.training.pass_times import (
    Seconds,
    Stopwatch,
    mostly_waits,
    total_seconds,
    waiting_share,
)


class FeedWatch:
    """Every worker has one for each phase. It warns once."""

    def __init__(
        self, workers: WorkerGroup, reader: ViewReader, callback: TrainingCallback
    ) -> None:
        self._workers, self._reader, self._callback = workers, reader, callback
        self._earlier_passes, self._has_warned = total_seconds([]), False

    def slowest(self, stopwatch: Stopwatch) -> Seconds:
        """This pass's times on the worker that waited longest, since all the others wait for it."""
        rank_seconds, remedy = stopwatch.seconds(), None
        if mostly_waits(rank_seconds, however_short=True) and not self._has_warned:
            remedy = self._reader.remedy_for_waiting()
        gathered = self._workers.all_gather((rank_seconds, remedy))
        seconds, remedy = max(gathered, key=lambda pair: pair[0]["waiting"])
        if remedy and mostly_waits(total := total_seconds([self._earlier_passes, seconds])):
            self._has_warned = True
            self._callback.on_message(
                f"Warning: the workers spend {waiting_share(total):.0%} of their time waiting for "
                f"views. {remedy}"
            )
        return seconds

    def add_pass(self, seconds: Seconds) -> None:
        self._earlier_passes = total_seconds([self._earlier_passes, seconds])
