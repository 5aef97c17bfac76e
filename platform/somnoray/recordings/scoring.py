"""Sleep stages and scored events."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

EPOCH_SECONDS = 30
MAX_SECONDS = 14 * 24 * 3600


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
class Event:
    """Times are seconds from the start of the signal; `label` is the scorer's own wording."""

    kind: str
    onset: float
    duration: float
    label: str


@dataclass(frozen=True, eq=False)
class Scoring:
    """One stage an epoch, the first of which starts `onset` seconds into the signal."""

    stages: Stages
    onset: float = 0.0
    events: tuple[Event, ...] = ()
    warnings: tuple[str, ...] = ()


def stage_counts(stages: Stages) -> dict[str, int]:
    return {name: int(np.count_nonzero(stages == Stage[name])) for name in STAGE_NAMES}
