"""Reads channels from an `mne.io.Raw`, without importing MNE."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from somnoray.recordings.recording import Channel
from somnoray.recordings.units import standardise_unit

_FIFF_VOLT = 107


class MneRaw:
    origin = "The recording"
    simulated = False

    def __init__(self, raw: Any) -> None:
        self._raw = raw
        self.labels: list[str] = list(raw.ch_names)
        self.warnings: list[str] = []

    def check(self, position: int) -> None:
        """MNE has calibrated every channel already."""

    def read(self, positions: Iterable[int]) -> dict[int, Channel]:
        return {position: self._channel(position) for position in positions}

    def _channel(self, position: int) -> Channel:
        info = self._raw.info
        unit, factor = standardise_unit("V" if info["chs"][position]["unit"] == _FIFF_VOLT else "")
        samples = (self._raw.get_data(picks=[position])[0] * factor).astype(np.float32)
        return Channel(samples, float(info["sfreq"]), unit, self.labels[position])
