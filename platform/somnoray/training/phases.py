"""How a model is trained: a list of phases, each with its own data, loss and stop rule."""

import math
from typing import Annotated, Literal, Self

import torch
from pydantic import Field, NonNegativeFloat, PositiveInt, model_validator
from torch.optim.lr_scheduler import CosineAnnealingLR, LambdaLR, LRScheduler

from somnoray.common.settings import Settings
from somnoray.models.base import Head, ScoringMode
from somnoray.training.augmentations import AugmentationName
from somnoray.training.early_stopping import EarlyStopping
from somnoray.training.losses import LossSettings
from somnoray.training.optimiser import OptimiserSettings
from somnoray.training.samplers import SamplerName


class Phase(LossSettings):
    """A `window` of `night` is each whole night. With `test`, the phase's result is tested too."""

    name: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]*$", max_length=60)] = "train"
    passes: PositiveInt
    steps: Annotated[int, Field(ge=1, le=100_000)] | None = None
    window: Annotated[int, Field(ge=1, le=10_000)] | Literal["night"] = 35
    batch_size: Annotated[int, Field(ge=1, le=100_000)] = 12
    accumulate: PositiveInt = 1
    sampler: SamplerName = "balanced"
    augment: tuple[AugmentationName, ...] = ()
    padding: Literal["mask", "wake"] = "mask"
    head: Head = "sequence"
    frozen: tuple[str, ...] = ()
    cache_features: bool = False
    optimiser: OptimiserSettings = OptimiserSettings()
    schedule: Literal["constant", "cosine"] = "constant"
    cosine_passes: PositiveInt | None = None
    cosine_floor: NonNegativeFloat = 0
    stop: EarlyStopping = EarlyStopping()
    test: bool = False

    @property
    def mode(self) -> ScoringMode:
        return ScoringMode(head=self.head, window=None if self.window == "night" else self.window)

    @model_validator(mode="after")
    def _cacheable(self) -> Self:
        if self.cache_features and ("encoder" not in self.frozen or self.augment):
            raise ValueError("cache_features needs `frozen: [encoder]` and no `augment`.")
        return self

    def build_schedule(self, optimiser: torch.optim.Optimizer) -> LRScheduler:
        """Stepped once a pass."""
        if self.schedule == "cosine":
            return CosineAnnealingLR(
                optimiser, self.cosine_passes or self.passes, self.cosine_floor
            )
        return LambdaLR(optimiser, lambda _: 1.0)

    def shrunk(self, phases: int) -> Self:
        """A long window is kept in proportion, so that phases of different lengths stay so."""
        window = 20 if self.window == "night" else min(self.window, 4 + math.ceil(self.window / 12))
        return self.changed(
            passes=min(self.passes, max(1, 6 // phases)),
            steps=min(self.steps or 40, 40),
            window=window,
            batch_size=min(max(self.batch_size, 8), 32 if window == 1 else 12),
            accumulate=1,
            optimiser=OptimiserSettings(learning_rate=3e-3, clip_norm=self.optimiser.clip_norm),
            schedule="cosine",
            cosine_passes=None,
            cosine_floor=0,
        )


class TrainingSettings(Settings):
    """`start_from` is a bundle to fine-tune."""

    precision: Literal["auto", "float32", "bfloat16", "float16"] = "auto"
    start_from: str | None = None
    phases: Annotated[tuple[Phase, ...], Field(min_length=1)]

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        names = [phase.name for phase in self.phases]
        if repeated := {name for name in names if names.count(name) > 1}:
            raise ValueError(f"two phases are named '{min(repeated)}'. Give each its own `name`.")
        return self

    def shrunk(self) -> Self:
        return self.changed(phases=tuple(phase.shrunk(len(self.phases)) for phase in self.phases))
