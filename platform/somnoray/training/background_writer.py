"""Writes checkpoints and reports passes while the training goes on."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self


class BackgroundWriter:
    """Does one job at a time, so that a slow storage holds up the training and fills no memory.

    A job's error is raised by the next call. Leaving the `with` block waits for the last job.
    """

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "somnoray-write")
        self._job: Future[None] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        self._thread.shutdown()
        if error_type is None:
            self.wait()

    def submit(self, job: Callable[[], None]) -> None:
        self.wait()
        self._job = self._thread.submit(job)

    def wait(self) -> None:
        job, self._job = self._job, None
        if job:
            job.result()

    def raise_if_failed(self) -> None:
        if self._job and self._job.done():
            self.wait()
