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
from somnoray.data.recordings.signals.source import SignalSource
from somnoray.data.recordings.stages import EPOCH_SECONDS, whole_epochs
from somnoray.scoring.bundle import Bundle
from somnoray.scoring.channel_choice import ChannelChoice, read_inputs, read_spares
from somnoray.scoring.channel_voting import ChannelVote, lead_quality, mean_where_known, vote
from somnoray.scoring.hypnogram import Hypnogram
from somnoray.scoring.scoring_options import ScoringOptions

MAX_HOURS = 72
MAX_SAMPLES = 6 * 10**8
MAX_STEPS = 10**6
_SHORT_MINUTES = 60
_QUALITY_NAMES = np.array([flag.name.lower() for flag in Quality])


@dataclass(frozen=True, eq=False)
class BundleResult:
    """What one bundle made of the recording, and from which signals."""

    bundle: Bundle
    signals: Recording
    first_choice: ChannelChoice
    verdict: ChannelVote

    @property
    def labels(self) -> list[str]:
        return [self.signals.channels[x].label for one in self.verdict.say for x in one.names]

    @property
    def warnings(self) -> list[str]:
        channels = self.signals.channels
        stand_ins = [
            f"'{channels[one.spare].label}' stood in for "
            f"'{channels[self.first_choice.lead].label}' in {epochs} poor epoch(s)."
            for one, epochs in self.verdict.say.items()
            if one.spare
        ]
        return [*self.bundle.description.caveats, *self.signals.warnings, *stand_ins]


@dataclass(frozen=True, eq=False)
class ScoredNight:
    hypnogram: Hypnogram
    opinions: Sequence[BundleResult]

    @property
    def lead(self) -> Channel:
        """The channel to show: the one that had a say in most epochs."""
        signals, say = self.opinions[0].signals, self.opinions[0].verdict.say
        return signals.channels[max(say, key=say.__getitem__).lead]


def score_night(
    bundles: Sequence[Bundle], source: SignalSource, options: ScoringOptions
) -> ScoredNight:
    """Bundles count equally, each in the epochs where its channels have signal."""
    source.guard = partial(_check_size, source.origin, options.steps_per_epoch)
    opinions = _ask_each(bundles, source, options)
    verdicts, steps = [one.verdict for one in opinions], options.steps_per_epoch
    epochs = min(len(verdict.quality) for verdict in verdicts)
    probabilities = mean_where_known([verdict.probabilities[:epochs] for verdict in verdicts])
    arousals = [one.arousals[:epochs] for one in verdicts if one.arousals is not None]
    quality = np.min([verdict.quality[:epochs] for verdict in verdicts], axis=0)
    warnings = [warning for one in opinions for warning in one.warnings]
    hypnogram = Hypnogram(
        probabilities=probabilities.reshape(epochs * steps, -1),
        resolution=EPOCH_SECONDS / steps,
        quality=tuple(_QUALITY_NAMES[np.repeat(quality, steps)].tolist()),
        arousals=arousal_events(mean_where_known(arousals)) if arousals else None,
        channels=tuple(dict.fromkeys(label for one in opinions for label in one.labels)),
        warnings=(*dict.fromkeys(warnings), *_signal_warnings(quality, probabilities)),
        _start=source.start,
    )
    return ScoredNight(hypnogram, opinions)


def _ask_each(
    bundles: Sequence[Bundle], source: SignalSource, options: ScoringOptions
) -> list[BundleResult]:
    opinions = []
    for number, bundle in enumerate(bundles, start=1):
        try:
            opinions.append(_ask(bundle, source, options))
        except SomnorayError as error:
            if len(bundles) > 1:
                error.args = (f"{error} (At model {number} of {len(bundles)}.)",)
            raise
    return opinions


def _ask(bundle: Bundle, source: SignalSource, options: ScoringOptions) -> BundleResult:
    description = bundle.description
    signals, choices = read_inputs(source, description, options.channels, options.units)
    if not (epochs := whole_epochs(signals.duration)):
        raise _wrong_length(source.origin, signals.duration)
    qualities = {choice: lead_quality(signals, choice, epochs) for choice in choices}
    may_use_spares = not (options.channels or description.view.own_channels)
    if may_use_spares and np.min(list(qualities.values()), axis=0).any():
        signals, spares = read_spares(source, description, signals, choices, options.units)
        qualities |= {spare: lead_quality(signals, spare, epochs) for spare in spares}
    verdict = vote(bundle, signals, qualities, options.steps_per_epoch)
    return BundleResult(bundle, signals, choices[0], verdict)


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
