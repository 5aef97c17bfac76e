"""Shows what a user's code prints on a worker."""

import io

from somnoray.training.callbacks import TrainingCallback

# A `print` in every step would slow the training, and bury its progress.
MAX_LINES = 200


class PrintedLines(io.TextIOBase):
    """A stand-in for stdout that sends each whole line as a message."""

    def __init__(self, callback: TrainingCallback) -> None:
        self._callback, self._rest, self._count = callback, "", 0

    def write(self, text: str) -> int:
        if self._count > MAX_LINES:
            return len(text)
        *lines, self._rest = (self._rest + text).split("\n")
        for line in lines[: MAX_LINES + 1 - self._count]:
            self._count += 1
            last_words = f"(Only {MAX_LINES} printed lines are shown.)"
            self._callback.on_message(line if self._count <= MAX_LINES else last_words)
        return len(text)
