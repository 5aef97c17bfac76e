"""How the training loop tells of its progress."""

from typing import Any

from somnoray.training.phases import Phase

PassRecord = dict[str, Any]


class TrainingCallback:
    """Called on every worker. `on_pass` comes after the checkpoint is safe."""

    def on_message(self, message: str) -> None: ...

    def on_step(self, phase: Phase, number: int, step: int, steps: int) -> None: ...

    def on_pass(self, phase: Phase, record: PassRecord) -> None: ...
