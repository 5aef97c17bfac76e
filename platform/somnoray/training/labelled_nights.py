"""A night as training sees it: cached inputs with their labels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from somnoray.data.recordings.arousals import TICKS_PER_EPOCH, TICKS_PER_SECOND, Mask
from somnoray.data.recordings.stages import Stage, Stages
from somnoray.data.store.view_cache import Inputs
from somnoray.data.views.view_task import NightViews, ViewTask
from somnoray.models.base import STAGES


@dataclass(frozen=True, eq=False)
class LabelledNight:
    """A night's stages, and where its cached views are.

    `epochs` gives the position in the stored night of each row of the views and of `stages`.
    """

    record: str
    person: str
    cohort: str
    views: NightViews
    onset: float
    epochs: NDArray[np.intp]
    stages: Stages

    @classmethod
    def of(cls, task: ViewTask) -> Self:
        selected, night = task.selected, task.selected.night
        labels = (night.onset, selected.epochs, night.stages[selected.epochs])
        return cls(selected.name, night.person, selected.cohort, task.targets, *labels)


def joined(planes: Sequence[Inputs]) -> Inputs:
    """Concatenates views along their channels."""
    return planes[0] if len(planes) == 1 else np.concatenate(planes, axis=1)


def step_targets(
    stages: Stages, arousals: Mask | None, steps: int, step_seconds: float, padding: str = "mask"
) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """The labels at the start of each of a model's steps, as `losses.Targets` has them."""
    ticks = (np.arange(steps) * step_seconds * TICKS_PER_SECOND + 1e-6).astype(np.intp)
    ticks = ticks[ticks < len(stages) * TICKS_PER_EPOCH]
    step_stages = np.full(steps, Stage.W if padding == "wake" else Stage.UNSCORED, np.int8)
    step_stages[: len(ticks)] = stages[ticks // TICKS_PER_EPOCH]
    step_arousals = np.full(
        steps, 0 if padding == "wake" and arousals is not None else -1, np.float32
    )
    if arousals is not None:
        step_arousals[: len(ticks)] = arousals.ravel()[ticks]
    return (step_stages[:, None] == np.arange(STAGES)).astype(np.float32), step_arousals
