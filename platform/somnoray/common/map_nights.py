"""How code without Ray hands its night-by-night work to a cluster."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

Result = TypeVar("Result")


class MapNights(Protocol):
    def __call__(self, title: str, tasks: Sequence[Callable[[], Result]]) -> list[Result]:
        """Runs each task, perhaps on another node, and returns the results in order."""


class MapInference(Protocol):
    def __call__(self, title: str, tasks: Sequence[Callable[[str], Result]]) -> list[Result]:
        """Like `MapNights`, for tasks that run a model. Each is given the PyTorch device that is
        reserved for it."""
