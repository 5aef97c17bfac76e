"""Each epoch as a PSG image: the cohort's own where it has them, and otherwise drawn."""

from collections.abc import Collection, Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field

from somnoray.data.recordings.channel_names import signal_kind
from somnoray.data.recordings.page_images import PAGE_SIDE, shrink_page
from somnoray.data.recordings.quality import has_signal
from somnoray.data.recordings.recording import PAGES, Channel, Recording
from somnoray.data.recordings.stages import EPOCH_SECONDS
from somnoray.data.views.base import Epochs, View, ViewOutput
from somnoray.data.views.page_drawing import PAGE_CHANNELS, PageDrawer

Absent = Literal["blanked", "duplicated"]
_STAND_INS = {"O1-M2": "C3-M2", "O2-M1": "C4-M1", "NasalPressure": "Airflow"}
# The rows of each kind of signal in an image of the published size.
_BAND_EDGES = (0, 26, 62, 81, 89, 99, 123, 133, 150, 160, 188, 224)
BANDS = (
    *("Acceleration", "EEG", "EOG", "Chin", "ECG", "Flow"),
    *("Thermistor", "Belts", "Snore", "Audio and legs", "SpO2"),
)


class PageView(View):
    """Each epoch as a greyscale image of all its traces, like a page in a PSG viewer."""

    dtype = "|u1"
    own_channels = PAGE_CHANNELS

    name: str = "page"
    """The `page` view gives the model an image of each epoch's traces. It takes the cohort's own
    images where it has them, and otherwise draws them."""
    size: Annotated[int, Field(ge=32, le=PAGE_SIDE)] = PAGE_SIDE
    """Height and width in pixels to which the 1920 × 1080 page is shrunk."""
    absent: Absent = "blanked"
    """What is drawn for a channel that a night lacks. `blanked` leaves its place black. With
    `duplicated`, C3 and C4 stand in for O1 and O2, and the thermistor for nasal flow."""

    def epoch_shape(self, channels: int) -> tuple[int, ...]:
        return (1, self.size, self.size)

    def stored_as(self, channel: str, stored: Collection[str]) -> str | None:
        return PAGES if PAGES in stored else super().stored_as(channel, stored)

    def shrunk(self) -> Self:
        return self.changed(size=min(self.size, 112))

    def of(
        self, recording: Recording, names: Sequence[str], onset: float, epochs: Epochs
    ) -> ViewOutput:
        if PAGES in names:
            pages = list(recording.arrays[PAGES][epochs])
            usable = np.array([page.any() for page in pages])
        else:
            channels = {name: recording.channels[name] for name in names}
            drawer = page_drawer(channels, self.absent)
            pages = [shrink_page(drawer.draw(onset + epoch * EPOCH_SECONDS)) for epoch in epochs]
            eeg_and_eog = [
                channel for name, channel in channels.items() if signal_kind(name) in ("eeg", "eog")
            ]
            checked = eeg_and_eog or channels.values()
            usable = np.any([has_signal(channel, onset, epochs) for channel in checked], axis=0)
        # By way of the stored size, so that a drawn page and its exported copy are the same.
        return ViewOutput(
            np.stack([shrink_page(page, self.size) for page in pages])[:, None], usable
        )


def page_drawer(channels: dict[str, Channel], absent: Absent) -> PageDrawer:
    copies = {name: channels[other] for name, other in _STAND_INS.items() if other in channels}
    return PageDrawer((copies if absent == "duplicated" else {}) | channels)


def band_rows(size: int) -> list[slice]:
    """The rows of each of `BANDS` in a page of this size."""
    edges = [round(edge * size / PAGE_SIDE) for edge in _BAND_EDGES]
    return list(map(slice, edges, edges[1:]))
