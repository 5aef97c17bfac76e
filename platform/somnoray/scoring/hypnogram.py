"""What scoring a recording gives."""

import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from somnoray.errors import SomnorayError, suggest
from somnoray.locations import Location
from somnoray.recordings.clock import Clock
from somnoray.recordings.scoring import EPOCH_SECONDS, STAGE_NAMES, Event, Scoring, Stage
from somnoray.recordings.statistics import Statistics, sleep_statistics
from somnoray.scoring.exports import EXPORTS, NO_SIGNAL, annotations
from somnoray.scoring.file_kinds import FILE_KINDS, refuse_to_replace
from somnoray.scoring.review import Stretch, uncertain_stretches


@dataclass(frozen=True, eq=False)
class Hypnogram:
    """The stages of one recording, one for each `resolution` seconds from its start.

    `probabilities` has a row a step and the columns W, N1, N2, N3, REM. Where there is no usable
    signal the stage is `?` and the row is NaN. `quality` is `good`, `clipped`, `noisy`, `flat` or
    `missing` for each step. `channels` are the labels that were used. `arousals` are onsets and
    durations, or None from a model that does not find them.
    """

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

    def save(self, file: str | os.PathLike[str], format: str | None = None) -> None:
        """Writes `csv`, `json`, `edf` (EDF+ annotations), `xml` (NSRR) or `tsv` (BIDS events).
        The file's suffix decides unless `format` is given."""
        target = Location.of(file)
        if (name := format or target.name.rpartition(".")[2].lower()) not in EXPORTS:
            raise SomnorayError(f"{target}: '{name}' is no format. {suggest(name, EXPORTS)}")
        if name in ("edf", "xml", "tsv"):  # It might be the recording, or a scoring by hand.
            refuse_to_replace(target, FILE_KINDS[name].mark)
        target.write(EXPORTS[name](self))

    def to_csv(self, file: str | os.PathLike[str]) -> None:
        self.save(file, "csv")

    def to_mne(self) -> Any:
        """The stages and arousals as `mne.Annotations`, for `raw.set_annotations`."""
        import mne

        return mne.Annotations(*zip(*annotations(self), strict=True))


def by_epoch(hypnogram: Hypnogram) -> NDArray[np.float32]:
    steps = round(EPOCH_SECONDS / hypnogram.resolution)
    return np.asarray(hypnogram.probabilities.reshape(-1, steps, len(STAGE_NAMES)).mean(axis=1))


def as_scoring(hypnogram: Hypnogram) -> Scoring:
    rows = by_epoch(hypnogram)
    stages = np.where(np.isnan(rows[:, 0]), Stage.UNSCORED, rows.argmax(axis=1))
    events = (Event("arousal", *times, "Arousal") for times in hypnogram.arousals or ())
    return Scoring(stages.astype(np.int8), events=tuple(events))
