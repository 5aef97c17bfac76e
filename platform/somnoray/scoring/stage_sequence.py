"""The stages of a recording, and what follows from them."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from somnoray.data.recordings.clock import Clock
from somnoray.data.recordings.sleep_statistics import Statistics, sleep_statistics
from somnoray.data.recordings.stages import EPOCH_SECONDS, STAGE_NAMES, Event, Scoring, Stage
from somnoray.scoring.uncertain_stretches import Stretch, uncertain_stretches

NO_SIGNAL = "?"


@dataclass(frozen=True, eq=False)
class StageSequence:
    """The content of a `Hypnogram`, which documents the fields. The exports are made from it."""

    probabilities: NDArray[np.float32]
    resolution: float
    quality: tuple[str, ...]
    arousals: tuple[tuple[float, float], ...] | None
    channels: tuple[str, ...]
    warnings: tuple[str, ...]
    _start: Clock | None = field(default=None, repr=False)

    @property
    def stages(self) -> list[str]:
        names = np.take(STAGE_NAMES, self.probabilities.argmax(axis=1))
        return list(np.where(np.isnan(self.probabilities[:, 0]), NO_SIGNAL, names).tolist())

    @property
    def onsets(self) -> NDArray[np.float64]:
        return np.arange(len(self.probabilities), dtype=np.float64) * self.resolution

    @property
    def statistics(self) -> Statistics:
        """The sleep statistics of `somnoray stats`, from whole epochs."""
        figures = sleep_statistics(as_scoring(self))
        if self.arousals == ():
            figures["arousals"] = 0
            figures["arousal_index"] = 0 if figures["total_sleep_time_min"] else None
        return figures

    @property
    def uncertain(self) -> tuple[Stretch, ...]:
        """Up to ten stretches to review, the most doubtful first. Each has `onset`, `duration`,
        `confidence` and the two likeliest `stages`."""
        return uncertain_stretches(by_epoch(self))


def by_epoch(hypnogram: StageSequence) -> NDArray[np.float32]:
    steps = round(EPOCH_SECONDS / hypnogram.resolution)
    return np.asarray(hypnogram.probabilities.reshape(-1, steps, len(STAGE_NAMES)).mean(axis=1))


def as_scoring(hypnogram: StageSequence) -> Scoring:
    rows = by_epoch(hypnogram)
    stages = np.where(np.isnan(rows[:, 0]), Stage.UNSCORED, rows.argmax(axis=1))
    events = (Event("arousal", *times, "Arousal") for times in hypnogram.arousals or ())
    return Scoring(stages.astype(np.int8), events=tuple(events))
