"""Scores one recording with one or several bundles. Every way of scoring comes through here."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from somnoray.common.errors import SomnorayError
from somnoray.data.recordings.arousals import arousal_events
from somnoray.data.recordings.quality import Qualities, Quality
from somnoray.data.recordings.recording import Channel, Recording
from somnoray.data.recordings.signal_formats.source import SignalSource
from somnoray.data.recordings.stages import EPOCH_SECONDS, whole_epochs
from somnoray.scoring.bundle import Bundle
from somnoray.scoring.channel_choice import ChannelChoice, read_fallbacks, read_inputs
from somnoray.scoring.channel_voting import (
    ChannelVote,
    mean_where_known,
    predict_and_vote,
    primary_quality,
)
from somnoray.scoring.hypnogram import Hypnogram
from somnoray.scoring.scoring_options import ScoringOptions

MAX_HOURS = 72
MAX_SAMPLES = 6 * 10**8
MAX_STEPS = 10**6
_SHORT_MINUTES = 60
_QUALITY_NAMES = np.array([flag.name.lower() for flag in Quality])


@dataclass(frozen=True, eq=False)
class BundleResult:
    """One bundle's prediction for a recording, and the signals that it came from."""

    bundle: Bundle
    signals: Recording
    first_choice: ChannelChoice
    vote: ChannelVote

    @property
    def labels(self) -> list[str]:
        """The file's labels of the channels that were used."""
        channels = self.signals.channels
        return [channels[name].label for choice in self.vote.epochs_used for name in choice.names]

    @property
    def warnings(self) -> list[str]:
        channels = self.signals.channels
        fallback_warnings = [
            f"'{channels[choice.fallback].label}' stood in for "
            f"'{channels[self.first_choice.primary].label}' in {epochs} poor epoch(s)."
            for choice, epochs in self.vote.epochs_used.items()
            if choice.fallback
        ]
        return [*self.bundle.description.caveats, *self.signals.warnings, *fallback_warnings]


@dataclass(frozen=True, eq=False)
class ScoredNight:
    """A hypnogram, with the result of each bundle that it averages."""

    hypnogram: Hypnogram
    results: Sequence[BundleResult]

    @property
    def primary_channel(self) -> Channel:
        """The channel to plot: the one that the first bundle used in most epochs."""
        first = self.results[0]
        epochs_used = first.vote.epochs_used
        most_used = max(epochs_used, key=lambda choice: epochs_used[choice])
        return first.signals.channels[most_used.primary]


def score_night(
    bundles: Sequence[Bundle], source: SignalSource, options: ScoringOptions
) -> ScoredNight:
    """Scores a recording with each bundle, and averages their probabilities.

    Bundles count equally, each in the epochs where its channels have signal.
    """
    steps = options.steps_per_epoch
    source.guard = partial(_check_size, source.origin, steps)
    results = _run_bundles(bundles, source, options)
    votes = [result.vote for result in results]
    epochs = min(len(vote.quality) for vote in votes)
    probabilities = mean_where_known([vote.probabilities[:epochs] for vote in votes])
    arousals = [vote.arousals[:epochs] for vote in votes if vote.arousals is not None]
    quality = np.min([vote.quality[:epochs] for vote in votes], axis=0)
    warnings = [warning for result in results for warning in result.warnings]
    hypnogram = Hypnogram(
        probabilities=probabilities.reshape(epochs * steps, -1),
        resolution=EPOCH_SECONDS / steps,
        quality=tuple(_QUALITY_NAMES[np.repeat(quality, steps)].tolist()),
        arousals=arousal_events(mean_where_known(arousals)) if arousals else None,
        channels=tuple(dict.fromkeys(label for result in results for label in result.labels)),
        warnings=(*dict.fromkeys(warnings), *_signal_warnings(quality, probabilities)),
        _start=source.start,
    )
    return ScoredNight(hypnogram, results)


def _run_bundles(
    bundles: Sequence[Bundle], source: SignalSource, options: ScoringOptions
) -> list[BundleResult]:
    results = []
    for number, bundle in enumerate(bundles, start=1):
        try:
            results.append(_run_bundle(bundle, source, options))
        except SomnorayError as error:
            if len(bundles) > 1:
                error.args = (f"{error} (At model {number} of {len(bundles)}.)",)
            raise
    return results


def _run_bundle(bundle: Bundle, source: SignalSource, options: ScoringOptions) -> BundleResult:
    description = bundle.description
    signals, choices = read_inputs(source, description, options.channels, options.units)
    if not (epochs := whole_epochs(signals.duration)):
        raise _wrong_length(source.origin, signals.duration)
    qualities = {choice: primary_quality(signals, choice, epochs) for choice in choices}
    has_poor_epochs = np.any(np.min(list(qualities.values()), axis=0) != Quality.GOOD)
    may_fall_back = not (options.channels or description.view.own_channels)
    if has_poor_epochs and may_fall_back:
        signals, fallbacks = read_fallbacks(source, description, signals, choices, options.units)
        qualities |= {choice: primary_quality(signals, choice, epochs) for choice in fallbacks}
    vote = predict_and_vote(bundle, signals, qualities, options.steps_per_epoch)
    return BundleResult(bundle, signals, choices[0], vote)


def _check_size(origin: str, steps_per_epoch: int, seconds: float, samples: float) -> None:
    if seconds > MAX_HOURS * 3600:
        raise _wrong_length(origin, seconds)
    if samples > MAX_SAMPLES:
        raise SomnorayError(
            f"{origin}: the channels to be read have {samples:,.0f} samples, past the limit of "
            f"{MAX_SAMPLES:,}. Name fewer with --channel, or export them at a lower rate."
        )
    if (steps := whole_epochs(seconds) * steps_per_epoch) > MAX_STEPS:
        raise SomnorayError(
            f"{origin}: this resolution gives {steps:,} stages, past the limit of {MAX_STEPS:,}. "
            "Choose a coarser one."
        )


def _wrong_length(origin: str, seconds: float) -> SomnorayError:
    return SomnorayError(
        f"{origin}: lasts {seconds:g} s. Give a recording of between {EPOCH_SECONDS} s and "
        f"{MAX_HOURS} h."
    )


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
