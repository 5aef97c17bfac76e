"""Which windows a pass trains on, worked out from the stages alone."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from somnoray.recordings.scoring import STAGE_NAMES, Stages


class BalancedSampler:
    """Draws a stage, then a night that has it, then one such epoch, then a window around it."""

    def __init__(self, nights: Sequence[Stages]) -> None:
        self._nights = nights
        having = {
            stage: [at for at, stages in enumerate(nights) if (stages == stage).any()]
            for stage in range(len(STAGE_NAMES))
        }
        self._nights_having = {stage: found for stage, found in having.items() if found}

    def draw(self, count: int, window: int, random: Generator) -> NDArray[np.int64]:
        """`count` rows of (night, first epoch)."""
        windows = np.empty((count, 2), np.int64)
        for row, stage in enumerate(random.choice(list(self._nights_having), count)):
            candidates = self._nights_having[stage]
            night = candidates[random.integers(len(candidates))]
            stages = self._nights[night]
            start = random.choice(np.flatnonzero(stages == stage)) - random.integers(window)
            windows[row] = night, max(0, min(start, len(stages) - window))
        return windows
