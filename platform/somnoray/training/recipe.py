"""How a model is trained: a list of phases, each with its own data, loss and stop rule."""

import math
from collections.abc import Iterable
from typing import Annotated, Literal, Self

import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator
from torch import nn
from torch.optim.lr_scheduler import CosineAnnealingLR, LambdaLR, LRScheduler

from somnoray.settings import Settings

_Beta = Annotated[float, Field(ge=0, lt=1)]
# U-Time's cap on the epochs of signal that count towards the length of a pass.
_MAX_EPOCHS_A_PASS = 500_000


class Optimiser(Settings):
    name: Literal["adam"] = "adam"
    learning_rate: PositiveFloat = 1e-3
    betas: tuple[_Beta, _Beta] = (0.9, 0.999)
    eps: PositiveFloat = 1e-8
    weight_decay: NonNegativeFloat = 0

    def build(self, parameters: Iterable[nn.Parameter]) -> torch.optim.Optimizer:
        return torch.optim.Adam(
            parameters, self.learning_rate, self.betas, self.eps, self.weight_decay
        )


class Stop(Settings):
    """The best pass by `metric` on the validation nights is the one that is kept."""

    metric: Literal["macro_f1", "kappa", "accuracy", "loss"] = "macro_f1"
    patience: PositiveInt | None = None

    def merit(self, validation: dict[str, float | None]) -> float | None:
        """The metric, signed so that more is better."""
        figure = validation[self.metric]
        return -figure if figure is not None and self.metric == "loss" else figure


class Phase(Settings):
    name: str = "train"
    passes: PositiveInt
    steps: Annotated[int, Field(ge=1, le=100_000)] | None = None
    window: Annotated[int, Field(ge=1, le=10_000)] = 35
    batch_size: Annotated[int, Field(ge=1, le=100_000)] = 12
    accumulate: PositiveInt = 1
    sampler: Literal["balanced"] = "balanced"
    loss: Literal["dice", "cross-entropy"] = "dice"
    optimiser: Optimiser = Optimiser()
    schedule: Literal["constant", "cosine"] = "constant"
    stop: Stop = Stop()

    def steps_a_pass(self, training_epochs: int) -> int:
        epochs = min(training_epochs, _MAX_EPOCHS_A_PASS)
        return self.steps or math.ceil(epochs / self.window / self.batch_size)

    def build_schedule(self, optimiser: torch.optim.Optimizer) -> LRScheduler:
        """Stepped once a pass."""
        if self.schedule == "cosine":
            return CosineAnnealingLR(optimiser, self.passes)
        return LambdaLR(optimiser, lambda _: 1.0)

    def shrunk(self) -> Self:
        rate = max(self.optimiser.learning_rate, 3e-3)
        return self.changed(
            passes=min(self.passes, 6),
            steps=min(self.steps or 40, 40),
            window=min(self.window, 7),
            optimiser=self.optimiser.changed(learning_rate=rate),
            schedule="cosine",
        )


class Recipe(Settings):
    precision: Literal["float32", "bfloat16", "float16"] = "float32"
    phases: Annotated[tuple[Phase, ...], Field(min_length=1)]

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        names = [phase.name for phase in self.phases]
        if repeated := {name for name in names if names.count(name) > 1}:
            raise ValueError(f"two phases are named '{min(repeated)}'. Give each its own `name`.")
        return self

    def shrunk(self) -> Self:
        return self.changed(phases=tuple(phase.shrunk() for phase in self.phases))
