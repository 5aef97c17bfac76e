"""Aligns a scoring to its signal by time, keeping the whole epochs that both cover."""

import datetime
import math
from dataclasses import replace

import numpy as np

from somnoray.common.errors import SomnorayError
from somnoray.data.recordings.clock import DAY_SECONDS, Clock
from somnoray.data.recordings.scoring_formats.parsed_scoring import ParsedScoring
from somnoray.data.recordings.stages import EPOCH_SECONDS, Scoring, Stage, whole_epochs


def align(
    parsed: ParsedScoring, start: Clock | None, seconds: float, tolerance: int, origin: str
) -> tuple[Scoring, int]:
    """The scoring in the signal's time, and how many of its epochs lay before the signal."""
    scoring = in_signal_time(parsed, start, seconds, origin)
    early = math.ceil(max(0, -scoring.onset - 1e-6) / EPOCH_SECONDS)
    onset = max(0, scoring.onset + early * EPOCH_SECONDS)
    stages, signal_epochs = scoring.stages[early:], whole_epochs(seconds - onset)
    if parsed.open_ended and len(stages):
        stages = np.pad(stages, (0, max(0, signal_epochs - len(stages))), mode="edge")
    lengths = f"The scoring has {len(stages)} epochs and the signal {signal_epochs}"
    if parsed.by_count and abs(len(stages) - signal_epochs) > tolerance:
        raise SomnorayError(
            f"{origin}: {lengths}. Without times, they may differ by {tolerance}. Check that both "
            "files are whole and belong together, or raise --length-tolerance."
        )
    if (stages[:signal_epochs] == Stage.UNSCORED).all():
        raise SomnorayError(
            f"{origin}: no scored epoch lies within the {seconds:g} s of signal; the scoring "
            f"starts at {scoring.onset:g} s. Check that the two files belong together."
        )
    warnings = list(scoring.warnings)
    if early:
        warnings.append(f"{early} epoch(s) were scored before the signal starts and are left out.")
    if (stages[signal_epochs:] != Stage.UNSCORED).any() or (
        len(stages) < signal_epochs and not onset
    ):
        warnings.append(f"{lengths}; the first {min(len(stages), signal_epochs)} were kept.")
    elif len(stages) < signal_epochs or onset >= EPOCH_SECONDS:
        end = onset + min(len(stages), signal_epochs) * EPOCH_SECONDS
        warnings.append(f"The scoring covers {onset:g} to {end:g} s of {seconds:g} s of signal.")
    events = tuple(event for event in scoring.events if -event.duration <= event.onset < seconds)
    return Scoring(stages[:signal_epochs].copy(), onset, events, tuple(warnings)), early


def in_signal_time(
    parsed: ParsedScoring, start: Clock | None, seconds: float, origin: str
) -> Scoring:
    """The scoring, with its times counted from the start of the signal."""
    scoring, clock = parsed.scoring, parsed.clock
    if parsed.by_clock and not (clock and start):
        unknown = "the signal file's start time" if clock else "its own start time"
        raise SomnorayError(
            f"{origin}: is placed by clock time, and {unknown} is unknown. Correct that, or give "
            "the scoring in seconds from the start of the signal."
        )
    if not (clock and start):
        return scoring
    if not parsed.by_clock and (clock.may_be_placeholder or start.may_be_placeholder):
        return scoring
    shift, warnings = _shift(scoring, clock, start, seconds)
    if start.may_be_placeholder and shift + scoring.onset < 0:
        raise SomnorayError(
            f"{origin}: is placed by clock time from {clock}, and the signal file's start time is "
            "00:00:00, a placeholder. Correct that, or give the scoring in seconds."
        )
    if start.may_be_placeholder and shift:
        warnings.append("The signal's start time is 00:00:00, and was taken as true.")
    if shift and not parsed.by_clock:
        warnings.append(f"The scoring file starts at {clock} and the signal at {start}.")
    events = tuple(replace(event, onset=event.onset + shift) for event in scoring.events)
    return Scoring(scoring.stages, scoring.onset + shift, events, (*scoring.warnings, *warnings))


def _shift(scoring: Scoring, clock: Clock, start: Clock, seconds: float) -> tuple[float, list[str]]:
    """The seconds to add to the scoring's times, and warnings.

    Dates are often placeholders, so they only choose among the days that overlap the signal.
    """
    length, lead = len(scoring.stages) * EPOCH_SECONDS, clock.seconds - start.seconds

    def overlap(day: int) -> int:
        first = lead + day * DAY_SECONDS + scoring.onset
        return round(min(first + length, seconds) - max(first, 0))

    days = range(-2, math.ceil(seconds / DAY_SECONDS) + 2)
    best = [day for day in days if overlap(day) == max(map(overlap, days))]
    dated = [
        day
        for day in days
        if overlap(day) > 0
        and any(date + datetime.timedelta(day) in clock.dates for date in start.dates)
    ]
    warnings = []
    if len(best) > 1 and not dated:
        warnings.append("The scoring fits several days of the recording, and was put on the first.")
    return lead + (dated or best)[0] * DAY_SECONDS, warnings
