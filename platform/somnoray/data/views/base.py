"""What every view offers."""

from abc import abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from somnoray.common.settings import Settings
from somnoray.data.recordings.recording import Recording
from somnoray.data.store.view_cache import Inputs

Flags = NDArray[np.bool_]
Epochs = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class ViewOutput:
    """A model's inputs for some epochs. An epoch is `usable` if any channel has signal."""

    inputs: Inputs
    usable: Flags


class View(Settings):
    """The `view` section of a spec: how a night is turned into a model's input."""

    # Raise this when the output changes, so that caches are redone.
    revision: ClassVar[int] = 1
    dtype: ClassVar[str] = "<f4"
    # A view that lists these takes whichever of them a night has, and gives one plane.
    own_channels: ClassVar[tuple[str, ...]] = ()
    # Scoring refuses a slower channel, which lacks what the view looks at.
    lowest_rate: ClassVar[float] = 0

    name: str
    """Which view makes the model's input: `waveform`, `scalogram`, `page` or `band-power`. The
    model decides which, so a spec can leave it out."""

    @abstractmethod
    def epoch_shape(self, channels: int) -> tuple[int, ...]: ...

    @abstractmethod
    def of(
        self, recording: Recording, names: Sequence[str], onset: float, epochs: Epochs
    ) -> ViewOutput:
        """Computes the view of the named channels or arrays, for epochs counted from `onset`."""

    def stored_as(self, channel: str, stored: Collection[str]) -> str | None:
        """Which of a night's channels and arrays serves for this channel, if any."""
        return channel if channel in stored else None

    def shrunk(self) -> Self:
        return self
