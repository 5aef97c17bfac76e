"""An actor through which the driver and its trials talk. It imports no PyTorch."""

from typing import Any, NamedTuple

import ray

MessagesHandle = Any


class LogLine(NamedTuple):
    """A line from a trial. One that ends a pass comes with that pass's record."""

    trial: str
    text: str
    record: dict[str, Any] | None = None


class StepProgress(NamedTuple):
    title: str
    done: int
    total: int


class TrialMessages:
    """Keeps log lines and the newest progress for the driver, and values for one later reader."""

    def __init__(self) -> None:
        self._lines: list[LogLine] = []
        self._progress: StepProgress | None = None
        self._values: dict[str, Any] = {}

    def log(self, line: LogLine) -> None:
        self._lines.append(line)

    def set_progress(self, progress: StepProgress) -> None:
        self._progress = progress

    def poll(self) -> tuple[list[LogLine], StepProgress | None]:
        lines, self._lines = self._lines, []
        return lines, self._progress

    def put(self, key: str, value: Any) -> None:
        self._values[key] = value

    def pop(self, key: str) -> Any:
        return self._values.pop(key, None)


def on_this_node() -> dict[str, str]:
    """The label selector that keeps an actor on the caller's node."""
    return {"ray.io/node-id": ray.get_runtime_context().get_node_id()}


def start_message_actor() -> MessagesHandle:
    """It lives on the driver's node, and so outlasts the loss of any other."""
    return ray.remote(TrialMessages).options(num_cpus=0, label_selector=on_this_node()).remote()
