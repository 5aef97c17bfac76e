"""The stages of a recording, and the statistics derived from them."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from somnoray.data.recordings.clock import Clock
from somnoray.data.recordings.sleep_statistics import Statistics, sleep_statistics
from somnoray.data.recordings.stages import EPOCH_SECONDS, STAGE_NAMES, Event, Scoring, Stage
from somnoray.scoring.uncertain_stretches import Stretch, uncertain_stretches

NO_SIGNAL = "?"


@dataclass(frozen=True, eq=False)
class HypnogramData:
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
        """The likeliest stage of each step: W, N1, N2, N3 or REM, or `?` without a signal."""
        names = np.take(STAGE_NAMES, self.probabilities.argmax(axis=1))
        return list(np.where(np.isnan(self.probabilities[:, 0]), NO_SIGNAL, names).tolist())

    @property
    def onsets(self) -> NDArray[np.float64]:
        """The start of each step, in seconds from the start of the recording."""
        return np.arange(len(self.probabilities), dtype=np.float64) * self.resolution

    @property
    def statistics(self) -> Statistics:
        """The sleep statistics by name, such as `total_sleep_time_min`, from 30 s epochs.

        They are those of `somnoray stats`. One that is undefined for the night is None.
        """
        statistics = sleep_statistics(as_scoring(self))
        if self.arousals == ():
            statistics["arousals"] = 0
            statistics["arousal_index"] = 0 if statistics["total_sleep_time_min"] else None
        return statistics

    @property
    def uncertain(self) -> tuple[Stretch, ...]:
        """Up to ten low-confidence stretches to review, the one with most expected errors first.

        Each has `onset` and `duration` in seconds, `confidence`, and the two likeliest `stages`.
        """
        return uncertain_stretches(by_epoch(self))


def by_epoch(hypnogram: HypnogramData) -> NDArray[np.float32]:
    """The probabilities as (epoch, stage), averaged over each epoch's steps."""
    steps = round(EPOCH_SECONDS / hypnogram.resolution)
    return np.asarray(hypnogram.probabilities.reshape(-1, steps, len(STAGE_NAMES)).mean(axis=1))


def as_scoring(hypnogram: HypnogramData) -> Scoring:
    """One stage for each epoch and the arousals, in the form that scoring files are read into."""
    rows = by_epoch(hypnogram)
    stages = np.where(np.isnan(rows[:, 0]), Stage.UNSCORED, rows.argmax(axis=1))
    events = (Event("arousal", *times, "Arousal") for times in hypnogram.arousals or ())
    return Scoring(stages.astype(np.int8), events=tuple(events))
