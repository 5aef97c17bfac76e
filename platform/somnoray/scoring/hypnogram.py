"""What scoring a recording gives."""

import os
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from somnoray.locations import Location
from somnoray.recordings.scoring import STAGE_NAMES

NO_SIGNAL = "?"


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

    @property
    def stages(self) -> list[str]:
        names = np.take(STAGE_NAMES, self.probabilities.argmax(axis=1))
        return list(np.where(np.isnan(self.probabilities[:, 0]), NO_SIGNAL, names).tolist())

    @property
    def onsets(self) -> NDArray[np.float64]:
        return np.arange(len(self.probabilities), dtype=np.float64) * self.resolution

    def to_csv(self, file: str | os.PathLike[str]) -> None:
        header = ["onset", "duration", "stage", *(f"p_{name}" for name in STAGE_NAMES), "quality"]
        lines = [",".join(header)]
        steps = zip(self.onsets, self.stages, self.probabilities, self.quality, strict=True)
        for onset, stage, row, quality in steps:
            chances = ["" if stage == NO_SIGNAL else f"{chance:.4f}" for chance in row]
            times = [f"{onset:.12g}", f"{self.resolution:.12g}"]
            lines.append(",".join([*times, stage, *chances, quality]))
        Location.of(file).write("\n".join([*lines, ""]).encode())
