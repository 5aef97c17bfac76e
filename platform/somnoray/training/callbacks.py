"""How the training loop reports its progress."""

from typing import Any

from somnoray.training.phases import Phase

PassRecord = dict[str, Any]


class TrainingCallback:
    """Hooks that run on every worker.

    `on_pass` runs in a background thread, once the checkpoint is written. Its record is that of
    the history, with the pass's `seconds`.
    """

    def on_message(self, message: str) -> None: ...

    def on_step(self, phase: Phase, number: int, step: int, steps: int) -> None: ...

    def on_pass(self, phase: Phase, record: PassRecord) -> None: ...
