"""Arousals as a mask in tenths of a second, the resolution that scorers' files have."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from somnoray.data.recordings.stages import EPOCH_SECONDS, Scoring

TICKS_PER_SECOND = 10
TICKS_PER_EPOCH = TICKS_PER_SECOND * EPOCH_SECONDS
THRESHOLD = 0.5
Mask = NDArray[np.bool_]


def arousal_mask(scoring: Scoring, labels: Collection[str] = ()) -> Mask:
    """The scored arousals as (epoch, tick). With `labels`, only those named exactly so count."""
    mask = np.zeros(len(scoring.stages) * TICKS_PER_EPOCH, bool)
    for event in scoring.events:
        if event.kind == "arousal" and (not labels or event.label in labels):
            edges = np.array([event.onset, event.onset + event.duration]) - scoring.onset
            mask[slice(*np.rint(edges * TICKS_PER_SECOND).clip(0).astype(int))] = True
    return mask.reshape(-1, TICKS_PER_EPOCH)


def by_tick(steps: NDArray[np.float32], step_seconds: float, epochs: int) -> NDArray[np.float32]:
    """A model's output steps as (epoch, tick), each repeated for as long as it lasts."""
    middles = (np.arange(epochs * TICKS_PER_EPOCH) + 0.5) / TICKS_PER_SECOND
    return steps[(middles // step_seconds).astype(np.intp)].reshape(epochs, TICKS_PER_EPOCH)


def arousal_events(probabilities: NDArray[np.float32]) -> tuple[tuple[float, float], ...]:
    """Onset and duration of the stretches of ticks at or above the threshold."""
    edges = np.flatnonzero(np.diff(probabilities.ravel() >= THRESHOLD, prepend=False, append=False))
    return tuple(
        (first / TICKS_PER_SECOND, (end - first) / TICKS_PER_SECOND)
        for first, end in edges.reshape(-1, 2).tolist()
    )
