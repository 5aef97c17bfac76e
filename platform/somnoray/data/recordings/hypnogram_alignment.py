"""Lays another tool's hypnogram on the epochs of a night's reference scoring."""

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from somnoray.common.errors import SomnorayError
from somnoray.data.recordings.alignment import in_signal_time
from somnoray.data.recordings.clock import Clock
from somnoray.data.recordings.scoring_formats.parsed_scoring import ParsedScoring
from somnoray.data.recordings.stages import (
    EPOCH_SECONDS,
    STAGE_NAMES,
    Scoring,
    Stage,
    Stages,
    whole_epochs,
)

# The last row, of zeros, is that of Stage.UNSCORED.
_ONE_HOT = np.eye(len(STAGE_NAMES) + 1, len(STAGE_NAMES), dtype=np.float32)
_LEAST_STAGED_SHARE = 0.1


class Signal(Protocol):
    """A night's signal. Each answer costs a read, so it is asked for only in doubt."""

    @property
    def seconds(self) -> float: ...

    @property
    def start(self) -> Clock | None: ...


@dataclass(frozen=True, eq=False)
class AlignedHypnogram:
    """A row of `probabilities` for each reference epoch.

    A row is zero where the tool gave no stage, and one-hot if the file has no probabilities.
    `at_middles` is the stage at each epoch's middle, which is the same in every format.
    """

    probabilities: NDArray[np.float32]
    at_middles: Stages
    has_probabilities: bool
    warnings: tuple[str, ...]


def align_hypnogram(
    parsed: ParsedScoring, reference: Scoring, signal: Signal, tolerance: int, origin: str
) -> AlignedHypnogram:
    """Steps shorter than an epoch are averaged: their probabilities, or else their votes."""
    if parsed.by_count:
        parsed = _placed_by_length(parsed, reference, signal, tolerance, origin)
    else:
        parsed = _placed_by_time(parsed, reference, signal, tolerance, origin)
    onsets = reference.onset + np.arange(len(reference.stages)) * EPOCH_SECONDS
    count = math.ceil(EPOCH_SECONDS / parsed.step - 1e-6)
    steps = _steps_at(parsed, onsets[:, None] + (np.arange(count) + 0.5) * EPOCH_SECONDS / count)
    stages = np.append(parsed.scoring.stages, np.int8(Stage.UNSCORED))
    rows = _ONE_HOT[stages]
    if parsed.probabilities is not None:
        rows[:-1] = parsed.probabilities
    staged = (stages[steps] != Stage.UNSCORED).sum(axis=1)
    means = rows[steps].sum(axis=1) / np.maximum(staged, 1)[:, None]
    if parsed.probabilities is None:
        means = _ONE_HOT[means.argmax(axis=1)]
    means[2 * staged < count] = 0
    scored = reference.stages != Stage.UNSCORED
    if (covered := int(means[scored].any(axis=1).sum())) < _LEAST_STAGED_SHARE * scored.sum():
        raise SomnorayError(
            f"{origin}: stages only {covered} of the night's {scored.sum()} scored epochs. Check "
            "that it belongs to this night, and that its times are in seconds."
        )
    return AlignedHypnogram(
        means.astype(np.float32),
        stages[_steps_at(parsed, onsets + EPOCH_SECONDS / 2)],
        parsed.probabilities is not None,
        parsed.scoring.warnings,
    )


def _steps_at(parsed: ParsedScoring, times: NDArray[np.floating]) -> NDArray[np.intp]:
    """The step that each time falls in, or -1."""
    steps = np.floor((times - parsed.scoring.onset) / parsed.step + 1e-6).astype(np.intp)
    count = len(parsed.scoring.stages)
    if parsed.open_ended:
        steps = np.minimum(steps, count - 1)
    return np.where((steps >= 0) & (steps < count), steps, -1)


def _end(reference: Scoring) -> float:
    return reference.onset + len(reference.stages) * EPOCH_SECONDS


def _placed_by_length(
    parsed: ParsedScoring, reference: Scoring, signal: Signal, tolerance: int, origin: str
) -> ParsedScoring:
    """A list without times starts with the signal, and its length shows its step."""
    count, to_reference_end = len(parsed.scoring.stages), whole_epochs(_end(reference))
    if count == to_reference_end:
        return parsed
    seconds = signal.seconds
    epochs = whole_epochs(seconds)
    if count in (epochs, math.ceil(seconds / EPOCH_SECONDS)):
        return parsed
    if count == len(reference.stages):
        raise SomnorayError(
            f"{origin}: has as many epochs as the reference, which starts {reference.onset:g} s "
            "into the signal, so it may start with either. Add a column `onset`, in seconds."
        )
    if abs(count - epochs) <= tolerance:
        return parsed.warned(
            "A list of stages is a few epochs longer or shorter than its signal, and was taken "
            "to start with it."
        )
    per_epoch = round(count * EPOCH_SECONDS / seconds) if count % epochs else count // epochs
    if per_epoch > 1 and abs(count / per_epoch - seconds / EPOCH_SECONDS) < 1:
        step = EPOCH_SECONDS / per_epoch
        warning = f"By its length, a list was read as one stage for each {step:g} s."
        return replace(parsed, step=step).warned(warning)
    raise SomnorayError(
        f"{origin}: has {count:,} stages without times, and the signal {epochs:,} epochs. Check "
        "that it belongs to this night, or add a column `onset`, in seconds into the signal."
    )


def _placed_by_time(
    parsed: ParsedScoring, reference: Scoring, signal: Signal, tolerance: int, origin: str
) -> ParsedScoring:
    if parsed.clock or parsed.by_clock:
        parsed = _placed_by_clock(parsed, reference, signal, origin)
    staged = np.flatnonzero(parsed.scoring.stages != Stage.UNSCORED)
    end = parsed.scoring.onset + (staged.max(initial=0) + 1) * parsed.step
    slack = (tolerance + 1) * EPOCH_SECONDS
    if end >= _end(reference) + slack and end >= signal.seconds + slack:
        raise SomnorayError(
            f"{origin}: its stages go on until {end:g} s, and the signal ends at "
            f"{signal.seconds:g} s. Check that it belongs to this night."
        )
    return parsed


def _placed_by_clock(
    parsed: ParsedScoring, reference: Scoring, signal: Signal, origin: str
) -> ParsedScoring:
    """The store has no times of day, so only the signal's own file can settle a doubt."""
    scoring = parsed.scoring
    end = scoring.onset + len(scoring.stages) * parsed.step
    spans_reference = not reference.onset and abs(end - _end(reference)) < 1
    if (spans_reference and not parsed.by_clock) or -1 < signal.seconds - end < EPOCH_SECONDS:
        return parsed
    if signal.start:
        # The day is chosen by overlap, for which it takes the length in epochs.
        outline = replace(scoring, stages=np.zeros(whole_epochs(end - scoring.onset), np.int8))
        placed = in_signal_time(
            replace(parsed, scoring=outline), signal.start, signal.seconds, origin
        )
        return replace(parsed, scoring=replace(scoring, onset=placed.onset))
    if parsed.by_clock:
        raise SomnorayError(
            f"{origin}: is placed by clock time and is not as long as the signal, whose start "
            "time the store does not keep. Give the cohort's files with --source."
        )
    if parsed.clock and not parsed.clock.may_be_placeholder:
        return parsed.warned(
            "An EDF+ file was taken to start with its signal. With --source, their start times "
            "are compared."
        )
    return parsed
