"""A model that stands in for one on an accelerator: a training step sleeps, and learns little."""

import time

from torch import Tensor, nn
from torch.optim.optimizer import register_optimizer_step_post_hook

STEP_SECONDS = 0.017


class StandIn(nn.Module):
    """Each step, from the forward pass to the end of the optimiser's, lasts `STEP_SECONDS`.

    With `sleep_on_top` it sleeps for that long, however long the CPU has taken over the step.
    After `steps` steps, it prints the seconds since the first began.
    """

    def __init__(self, steps: int, sleep_on_top: bool = False) -> None:
        super().__init__()
        self.layer = nn.Linear(8, 5)
        self._steps_left, self._sleep_on_top = steps, sleep_on_top
        self._first_began = self._step_began = 0.0

    def forward(self, inputs: Tensor) -> Tensor:
        if self.training:
            self._step_began = time.perf_counter()
            if not self._first_began:
                self._first_began = self._step_began
                register_optimizer_step_post_hook(self._finish_step)
        logits: Tensor = self.layer(inputs[:, :, 0, :8])
        return logits

    def _finish_step(self, *_: object) -> None:
        spent = 0 if self._sleep_on_top else time.perf_counter() - self._step_began
        time.sleep(max(0, STEP_SECONDS - spent))
        self._steps_left -= 1
        if not self._steps_left:
            print(f"Trained for {time.perf_counter() - self._first_began} s")
