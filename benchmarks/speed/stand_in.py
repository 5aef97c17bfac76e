"""A model that stands in for one on an accelerator: a training step sleeps, and learns little."""

import time

from torch import Tensor, nn

STEP_SECONDS = 0.017


class StandIn(nn.Module):
    """After `steps` steps, prints the seconds from the start of the first to the end of the last.

    The host's work on a step does not overlap with the sleep, as it would with a GPU's.
    """

    def __init__(self, steps: int) -> None:
        super().__init__()
        self.layer = nn.Linear(8, 5)
        self._steps, self._done, self._started = steps, 0, 0.0

    def forward(self, inputs: Tensor) -> Tensor:
        if self.training:
            self._started = self._started or time.perf_counter()
            time.sleep(STEP_SECONDS)
            self._done += 1
            if self._done == self._steps:
                print(f"Trained for {time.perf_counter() - self._started} s")
        logits: Tensor = self.layer(inputs[:, :, 0, :8])
        return logits
