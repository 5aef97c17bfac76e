"""Scores recordings with a bundle, in this process."""

import math
import os
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from somnoray.errors import SomnorayError
from somnoray.locations import Location
from somnoray.models.inference import night_probabilities
from somnoray.recordings.options import Reading
from somnoray.recordings.quality import Qualities, Quality, cut_epochs, epoch_quality
from somnoray.recordings.recording import Channel
from somnoray.recordings.scoring import EPOCH_SECONDS, whole_epochs
from somnoray.recordings.signals.opening import open_signals
from somnoray.scoring.bundle import Bundle
from somnoray.scoring.channel_choice import read_inputs, read_spares
from somnoray.scoring.hypnogram import Hypnogram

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
        units: Mapping[str, str] | None = None,
    ) -> Hypnogram:
        """Scores a recording: a path, a URI, a file's bytes, or an `mne.io.Raw`.

        `channel` replaces the channels that the model was trained on. `resolution` is the seconds
        that each stage covers. `units` corrects the unit of a label, or with `*` of all.
        """
        per_epoch, description = _steps_an_epoch(resolution), self._bundle.description
        units = Reading.parse({"units": units or {}}, "The options").units
        with open_signals(recording) as source:
            channels, warnings = read_inputs(source, description.channels, channel, units)
            epochs = _epochs_to_score(channels, source.origin)
            quality = _quality(channels[0], epochs)
            needs_spares = not channel and (quality != Quality.GOOD).any()
            spares = (
                read_spares(source, description.channels[0], channels, units)
                if needs_spares
                else []
            )
        probabilities = self._probabilities(channels, epochs, per_epoch)
        labels = [signal.label for signal in channels]
        for spare in spares:
            its_quality = _quality(spare, epochs)
            if (better := (its_quality == Quality.GOOD) & (quality != Quality.GOOD)).any():
                other = self._probabilities([spare, *channels[1:]], epochs, per_epoch)
                probabilities[better], quality[better] = other[better], Quality.GOOD
                labels.append(spare.label)
                warnings.append(
                    f"'{spare.label}' stood in for '{labels[0]}' in {better.sum()} poor epoch(s)."
                )
        return Hypnogram(
            probabilities=probabilities.reshape(len(epochs) * per_epoch, -1),
            resolution=EPOCH_SECONDS / per_epoch,
            quality=tuple(
                Quality(flag).name.lower() for flag in np.repeat(quality, per_epoch).tolist()
            ),
            channels=tuple(labels),
            warnings=(*description.caveats, *warnings, *_signal_warnings(quality, probabilities)),
        )

    def _probabilities(
        self, channels: Sequence[Channel], epochs: NDArray[np.intp], per_epoch: int
    ) -> NDArray[np.float32]:
        """(epoch, step, stage), and NaN where no channel has signal."""
        viewed = self._bundle.description.view.compute(channels, 0, epochs)
        steps = night_probabilities(self._bundle.model, viewed.inputs, per_epoch)
        probabilities = steps.reshape(len(epochs), per_epoch, -1)
        probabilities[~viewed.usable] = np.nan
        return probabilities


def _epochs_to_score(channels: Sequence[Channel], origin: str) -> NDArray[np.intp]:
    seconds = min(signal.duration for signal in channels)
    if not whole_epochs(seconds) or seconds > MAX_HOURS * 3600:
        raise SomnorayError(
            f"{origin}: lasts {seconds:g} s. Give a recording of between {EPOCH_SECONDS} s and "
            f"{MAX_HOURS} h."
        )
    return np.arange(whole_epochs(seconds))


def _quality(channel: Channel, epochs: NDArray[np.intp]) -> Qualities:
    return epoch_quality(cut_epochs(channel, 0, epochs))


def _steps_an_epoch(resolution: float) -> int:
    steps = EPOCH_SECONDS / resolution if resolution >= 1e-6 else 0
    if round(steps) < 1 or not math.isclose(steps, round(steps), rel_tol=1e-4):
        raise SomnorayError(
            f"The resolution is {resolution:g} s. Give one that divides {EPOCH_SECONDS} s, "
            "such as 1, 5 or 10."
        )
    return round(steps)


def _signal_warnings(quality: Qualities, probabilities: NDArray[np.float32]) -> list[str]:
    warnings, minutes = [], len(quality) * EPOCH_SECONDS / 60
    if minutes < _SHORT_MINUTES:
        warnings.append(
            f"The recording lasts only {minutes:g} min. The signal is scaled by its own "
            "spread, so stages are less sure than for a whole night."
        )
    unstaged = np.isnan(probabilities[:, 0, 0])
    if unstaged.any():
        warnings.append(f"{unstaged.sum()} epoch(s) are flat or missing and have the stage '?'.")
    if poor := np.count_nonzero((quality != Quality.GOOD) & ~unstaged):
        warnings.append(f"{poor} epoch(s) were staged from a poor signal; see their `quality`.")
    return warnings
