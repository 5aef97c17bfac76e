"""The signals of one night."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.float32]
# The simulator signs its files with this, so that no result on them can pass for a real one.
SIMULATOR_MARK = "somnoray-simulator"


@dataclass(frozen=True, eq=False)
class Channel:
    """Calibrated samples at their native rate. Voltages are in µV, and a gap is NaN."""

    samples: Samples
    rate: float
    unit: str
    label: str

    @property
    def duration(self) -> float:
        return len(self.samples) / self.rate


@dataclass(frozen=True, eq=False)
class Recording:
    """Channels under their canonical names, all starting at the same moment."""

    channels: dict[str, Channel]
    warnings: tuple[str, ...] = ()
    simulated: bool = False

    @property
    def duration(self) -> float:
        return min(channel.duration for channel in self.channels.values())
