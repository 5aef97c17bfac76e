"""Sleep stages and scored events."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

EPOCH_SECONDS = 30


class Stage(IntEnum):
    UNSCORED = -1
    W = 0
    N1 = 1
    N2 = 2
    N3 = 3
    REM = 4


STAGE_NAMES = tuple(stage.name for stage in Stage if stage != Stage.UNSCORED)
Stages = NDArray[np.int8]


@dataclass(frozen=True)
class Mark:
    """An annotation as a file has it. `is_stage` is set where the format says that it is one."""

    label: str
    onset: float
    duration: float | None = None
    is_stage: bool = False
    probabilities: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Event:
    """A scored event. Times are seconds into the signal, and `label` is the scorer's wording."""

    kind: str
    onset: float
    duration: float
    label: str


@dataclass(frozen=True, eq=False)
class Scoring:
    """A hypnogram with its events. The first epoch starts `onset` seconds into the signal."""

    stages: Stages
    onset: float = 0.0
    events: tuple[Event, ...] = ()
    warnings: tuple[str, ...] = ()

    def stages_on_grid(self, onset: float, epochs: int) -> Stages:
        """The stage at the middle of each epoch of another grid."""
        indices = np.arange(epochs) + int(np.floor((onset - self.onset) / EPOCH_SECONDS + 0.5))
        inside = (indices >= 0) & (indices < len(self.stages))
        stages = np.full(epochs, Stage.UNSCORED, np.int8)
        stages[inside] = self.stages[indices[inside]]
        return stages


def stage_counts(stages: Stages) -> dict[str, int]:
    return {name: int(np.count_nonzero(stages == Stage[name])) for name in STAGE_NAMES}


def whole_epochs(seconds: float) -> int:
    """How many epochs fit; the allowance absorbs rounding in a length derived from a rate."""
    return max(0, int((seconds + 1e-6) // EPOCH_SECONDS))
