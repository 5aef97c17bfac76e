"""The stretches of a night that most need a person's eye."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from somnoray.data.recordings.stages import EPOCH_SECONDS, STAGE_NAMES

_SURE = 0.6
_MAX_STRETCHES = 10


@dataclass(frozen=True)
class Stretch:
    """`confidence` is the mean probability of the chosen stages, and `stages` are the two that
    the model wavers between. Times are seconds."""

    onset: float
    duration: float
    confidence: float
    stages: tuple[str, str]


def uncertain_stretches(by_epoch: NDArray[np.float32]) -> tuple[Stretch, ...]:
    """Runs of unsure epochs, the one with most expected mistakes first."""
    confidence = by_epoch.max(axis=1)
    unsure = confidence < _SURE
    # One sure epoch does not part two runs, but one without signal does.
    unsure[1:-1] |= unsure[:-2] & unsure[2:] & ~np.isnan(confidence[1:-1])
    edges = np.flatnonzero(np.diff(unsure, prepend=False, append=False)).reshape(-1, 2).tolist()
    edges.sort(key=lambda run: np.sum(confidence[slice(*run)] - 1))
    return tuple(_stretch(by_epoch[first:end], first) for first, end in edges[:_MAX_STRETCHES])


def _stretch(rows: NDArray[np.float32], first: int) -> Stretch:
    likeliest, second = np.argsort(-rows.sum(axis=0))[:2]
    return Stretch(
        float(first * EPOCH_SECONDS),
        float(len(rows) * EPOCH_SECONDS),
        round(float(rows.max(axis=1).mean()), 3),
        (STAGE_NAMES[likeliest], STAGE_NAMES[second]),
    )
