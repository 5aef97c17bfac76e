"""Scores recordings with a bundle, in this process."""

import math
import os
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from somnoray.errors import SomnorayError
from somnoray.locations import Location
from somnoray.recordings.arousals import arousal_events
from somnoray.recordings.options import Reading
from somnoray.recordings.quality import Qualities, Quality
from somnoray.recordings.recording import Recording
from somnoray.recordings.scoring import EPOCH_SECONDS, whole_epochs
from somnoray.recordings.signals.opening import open_signals
from somnoray.scoring.bundle import Bundle
from somnoray.scoring.channel_choice import read_inputs, read_spares
from somnoray.scoring.hypnogram import Hypnogram
from somnoray.scoring.voting import lead_quality, vote

MAX_HOURS = 72
_SHORT_MINUTES = 60
_QUALITY_NAMES = np.array([flag.name.lower() for flag in Quality])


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
            signals, choices = read_inputs(source, description, channel, units)
            epochs = _epochs_to_score(signals, source.origin)
            qualities = {choice: lead_quality(signals, choice, epochs) for choice in choices}
            may_use_spares = not (channel or description.view.own_channels)
            if may_use_spares and np.min(list(qualities.values()), axis=0).any():
                signals, spares = read_spares(source, signals, choices[0], units)
                qualities |= {spare: lead_quality(signals, spare, epochs) for spare in spares}
        verdict = vote(self._bundle, signals, qualities, per_epoch)
        labels = {name: signal.label for name, signal in signals.channels.items()}
        stand_ins = [
            f"'{labels[one.spare]}' stood in for '{labels[choices[0].lead]}' in {n} poor epoch(s)."
            for one, n in verdict.say.items()
            if one.spare
        ]
        warnings = _signal_warnings(verdict.quality, verdict.probabilities)
        return Hypnogram(
            probabilities=verdict.probabilities.reshape(epochs * per_epoch, -1),
            resolution=EPOCH_SECONDS / per_epoch,
            quality=tuple(_QUALITY_NAMES[np.repeat(verdict.quality, per_epoch)].tolist()),
            arousals=None if verdict.arousals is None else arousal_events(verdict.arousals),
            channels=tuple(
                dict.fromkeys(labels[name] for one in verdict.say for name in one.names)
            ),
            warnings=(*description.caveats, *signals.warnings, *stand_ins, *warnings),
        )


def _epochs_to_score(recording: Recording, origin: str) -> int:
    if not whole_epochs(recording.duration) or recording.duration > MAX_HOURS * 3600:
        raise SomnorayError(
            f"{origin}: lasts {recording.duration:g} s. Give a recording of between "
            f"{EPOCH_SECONDS} s and {MAX_HOURS} h."
        )
    return whole_epochs(recording.duration)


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
