"""Scores recordings with a bundle, in this process."""

import math
import os
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from somnoray.errors import SomnorayError
from somnoray.locations import Location
from somnoray.models.inference import night_probabilities
from somnoray.recordings.quality import whole_epochs
from somnoray.recordings.scoring import EPOCH_SECONDS
from somnoray.scoring.bundle import Bundle
from somnoray.scoring.channel_choice import read_inputs
from somnoray.scoring.hypnogram import Hypnogram
from somnoray.scoring.sources import open_source
from somnoray.views.waveform import Viewed

MAX_HOURS = 72
_SHORT_MINUTES = 60


class Scorer:
    """A trained model, ready to score. Make one with `Scorer.load`."""

    def __init__(self, bundle: Bundle) -> None:
        self._bundle = bundle

    @classmethod
    def load(cls, bundle: str | os.PathLike[str] | None = None) -> Self:
        """Loads the bundle in a folder or under an `s3://` prefix."""
        if bundle is None:
            raise SomnorayError(
                "No model was given. Name a bundle with --model; `somnoray run` trains one."
            )
        return cls(Bundle.load(Location.of(bundle)))

    def score(
        self,
        recording: Any,
        channel: str | Sequence[str] | None = None,
        *,
        resolution: float = EPOCH_SECONDS,
    ) -> Hypnogram:
        """Scores an EDF or BDF file (a path, a URI or its bytes) or an `mne.io.Raw`.

        `channel` replaces the channels that the model was trained on. `resolution` is the seconds
        that each stage covers.
        """
        per_epoch = _steps_an_epoch(resolution)
        description = self._bundle.description
        with open_source(recording) as source:
            channels, warnings = read_inputs(source, description.channels, channel)
        seconds = min(signal.duration for signal in channels)
        if not whole_epochs(seconds) or seconds > MAX_HOURS * 3600:
            raise SomnorayError(
                f"{source.origin}: lasts {seconds:g} s. Give a recording of between "
                f"{EPOCH_SECONDS} s and {MAX_HOURS} h."
            )
        viewed = description.view.compute(channels, 0, np.arange(whole_epochs(seconds)))
        probabilities = night_probabilities(self._bundle.model, viewed.inputs, per_epoch)
        probabilities[np.repeat(~viewed.usable, per_epoch)] = np.nan
        return Hypnogram(
            probabilities=probabilities,
            resolution=EPOCH_SECONDS / per_epoch,
            channels=tuple(signal.label for signal in channels),
            warnings=(*description.caveats, *warnings, *_signal_warnings(viewed, seconds)),
        )


def _steps_an_epoch(resolution: float) -> int:
    steps = EPOCH_SECONDS / resolution if resolution >= 1e-6 else 0
    if round(steps) < 1 or not math.isclose(steps, round(steps), rel_tol=1e-4):
        raise SomnorayError(
            f"The resolution is {resolution:g} s. Give one that divides {EPOCH_SECONDS} s, "
            "such as 1, 5 or 10."
        )
    return round(steps)


def _signal_warnings(viewed: Viewed, seconds: float) -> list[str]:
    warnings = []
    if seconds < _SHORT_MINUTES * 60:
        warnings.append(
            f"The recording lasts only {seconds / 60:.1f} min. The signal is scaled by its own "
            "spread, so stages are less sure than for a whole night."
        )
    if unusable := np.count_nonzero(~viewed.usable):
        warnings.append(f"{unusable} epoch(s) are flat or missing and have the stage '?'.")
    if artefacts := np.count_nonzero(viewed.artefact):
        warnings.append(f"{artefacts} epoch(s) hold large artefacts and were staged from context.")
    return warnings
