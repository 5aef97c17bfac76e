"""`somnoray.Night`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from somnoray.common.errors import SomnorayError
from somnoray.common.storage import Location
from somnoray.data.recordings.recording import Channel
from somnoray.data.recordings.stages import Event, Scoring
from somnoray.data.store.night_file import read_night

if TYPE_CHECKING:
    import mne

_EVENT_COLUMNS = {"kind": "str", "onset": "float64", "duration": "float64", "label": "str"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Night:
    """One ingested night in memory: its signals, stages and events.

    `Cohort.night` returns it. All times are seconds from the start of the signals.

    Attributes:
        record: The night's name within its cohort.
        person: Whose night it is.
        metadata: What the cohort says of it, such as `age` and `sex`.
        signals: Each channel's samples as float32, unfiltered and at its native rate. Voltages
            are in µV, and a gap is NaN.
        rates: Each channel's sampling rate, in Hz.
        units: Each channel's unit. That of every voltage is `uV`.
        arrays: Inputs that the cohort came with, each with a row for each epoch: band powers
            under `band-power/CHANNEL`, and images under `pages`.
        stages: The stage of each 30 s epoch: 0 to 4 for W, N1, N2, N3 and REM, and -1 for unscored.
        second_stages: A second scorer's stages for the same epochs, or None.
        onset: When the first epoch starts.
        events: A DataFrame of the scored events, with the columns `kind` (such as `arousal`),
            `onset`, `duration` and `label` (the scorer's wording).
        simulated: Whether Somnoray's simulator made the night.
        warnings: What was repaired or looked wrong when the night was ingested.

    Example:
        >>> import somnoray
        >>> night = somnoray.Cohort("svuh-ucd").night("ucddb002")
        >>> night.signals["C3-M2"].shape, night.rates["C3-M2"], night.units["C3-M2"]
        ((460800,), 128.0, 'uV')
        >>> len(night.stages), night.onset
        (120, 0.0)
    """

    record: str
    person: str
    metadata: dict[str, str | float]
    signals: dict[str, NDArray[np.float32]]
    rates: dict[str, float]
    units: dict[str, str]
    arrays: dict[str, NDArray[Any]]
    stages: NDArray[np.int8]
    second_stages: NDArray[np.int8] | None
    onset: float
    events: pd.DataFrame
    simulated: bool
    warnings: tuple[str, ...]

    def to_mne(self, rate: float | None = None) -> mne.io.BaseRaw:
        """The signals as an `mne.io.Raw`, with voltages in volts.

        Each scored epoch is an annotation: `Sleep stage W`, `N1`, `N2`, `N3` or `R`. Each event is
        one under its `kind`. A gap is bridged by a straight line and annotated as `BAD_gap`.

        Args:
            rate: The rate in Hz to which all channels are resampled. By default, the highest
                of theirs.

        Raises:
            SomnorayError: The night has no signals, or the rate is not positive.

        Example:
            >>> import somnoray
            >>> night = somnoray.Cohort("svuh-ucd").night("ucddb002", ["C3-M2", "EOG-L"])
            >>> raw = night.to_mne()
            >>> raw.get_channel_types(), raw.info["sfreq"]
            (['eeg', 'eog'], 128.0)
        """
        from somnoray.data.recordings.to_mne import raw_of  # MNE and SciPy are slow to import.

        if not self.signals:
            remedy = "Use its `arrays`." if self.arrays else "Read it with at least one channel."
            raise SomnorayError(f"{self.record} has no signals to give to MNE. {remedy}")
        if rate is not None and not 0 < rate < math.inf:
            raise SomnorayError(f"rate is {rate}. Give a positive number of Hz.")
        channels = {
            name: Channel(samples, self.rates[name], self.units[name], name)
            for name, samples in self.signals.items()
        }
        rows = self.events[list(_EVENT_COLUMNS)].itertuples(index=False)
        scoring = Scoring(self.stages, self.onset, tuple(Event(*row) for row in rows))
        return raw_of(channels, scoring, rate or max(self.rates[name] for name in channels))

    def __repr__(self) -> str:
        contents = ", ".join([*self.signals, *self.arrays]) or "no signals"
        return f"<Night {self.record}: {len(self.stages)} epochs; {contents}>"


def load_night(file: Location, names: Sequence[str]) -> Night:
    """Reads the named channels and arrays, and keeps them in that order."""
    summary, recording, scoring = read_night(file, names)
    channels = {name: recording.channels[name] for name in names if name in recording.channels}
    events = pd.DataFrame(list(map(astuple, scoring.events)), columns=list(_EVENT_COLUMNS))
    return Night(
        record=summary.record,
        person=summary.person,
        metadata=summary.metadata,
        # Arrow's own memory is read-only.
        signals={name: channel.samples.copy() for name, channel in channels.items()},
        rates={name: channel.rate for name, channel in channels.items()},
        units={name: channel.unit for name, channel in channels.items()},
        arrays={name: recording.arrays[name] for name in names if name in recording.arrays},
        stages=scoring.stages,
        second_stages=summary.second_stages if len(summary.second_stages) else None,
        onset=float(scoring.onset),
        events=events.astype(_EVENT_COLUMNS),
        simulated=summary.simulated,
        warnings=summary.warnings,
    )
