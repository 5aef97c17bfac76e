"""Turns timed annotations of any format into epochs and events."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from somnoray.common.errors import SomnorayError
from somnoray.common.text import normalised_name
from somnoray.data.recordings.events import event_kind
from somnoray.data.recordings.input_limits import MAX_SECONDS
from somnoray.data.recordings.reading_options import ReadingOptions
from somnoray.data.recordings.scoring_formats.parsed_scoring import ParsedScoring
from somnoray.data.recordings.scoring_formats.short_steps import lay_on_steps
from somnoray.data.recordings.stage_codes import (
    NoStagesError,
    code_key,
    is_non_rem_name,
    is_number,
    named_stage,
    translate_codes,
)
from somnoray.data.recordings.stages import (
    EPOCH_SECONDS,
    STAGE_NAMES,
    Event,
    Mark,
    Scoring,
    Stage,
    Stages,
)

# Clock times are given in whole seconds.
_GRID_SLACK_SECONDS = 1.0
_NAME_THE_UNIT = "Give times in seconds, or name their unit in the header, as in `onset [ms]`."
_STAGE_PREFIX = re.compile(r"sleep[ _]?stage\b|sleep-", re.IGNORECASE)


def assemble(
    marks: Sequence[Mark], reading: ReadingOptions, origin: str, *, changes_only: bool = False
) -> ParsedScoring:
    """Builds a scoring from timed annotations.

    Stages are placed by their times, on the grid that the earliest sets. Gaps are unscored. With
    `changes_only`, the format says that a stage without a duration holds until the next.
    """
    for mark in marks:
        _check_times(mark, origin)
    runs, others = _separate(marks, reading)
    if not runs:
        raise NoStagesError.of(origin)
    runs = _without_remarks(sorted(runs, key=lambda run: run.onset))
    if reading.of_another_tool and any(_epochs(run.onset - runs[0].onset) is None for run in runs):
        return _with_probabilities(lay_on_steps(runs, reading.codes, origin), runs)
    changes_only = changes_only or not _one_mark_per_epoch(runs)
    open_ended = changes_only and not _has_length(runs[-1])
    runs = _with_lengths(runs, changes_only)
    runs = sorted([*runs, *_filling_gaps(others, runs)], key=lambda run: run.onset)
    run_stages, warnings = translate_codes([run.label for run in runs], reading.codes, origin)
    stages, covered = _lay_on_grid(runs, run_stages, origin)
    if gaps := np.count_nonzero(~covered):
        warnings += (f"{gaps} epoch(s) within the scoring have no stage and were left unscored.",)
    scoring = Scoring(stages, runs[0].onset, read_events(others, reading), warnings)
    parsed = ParsedScoring(scoring, open_ended=open_ended)
    return _with_probabilities(parsed, runs) if reading.of_another_tool else parsed


def read_events(marks: Iterable[Mark], reading: ReadingOptions) -> tuple[Event, ...]:
    """The marks that name a known kind of event, in order of onset and without duplicates."""
    stated = {normalised_name(label): kind for label, kind in reading.events.items()}
    events = [
        Event(kind, mark.onset, mark.duration or 0.0, mark.label[:100])
        for mark in marks
        if (kind := (stated and stated.get(normalised_name(mark.label))) or event_kind(mark.label))
    ]
    return tuple(sorted(dict.fromkeys(events), key=lambda event: event.onset))


def _with_probabilities(parsed: ParsedScoring, runs: list[Mark]) -> ParsedScoring:
    """Gives each step the probabilities of the run at its middle, if the runs have any."""
    if not any(run.probabilities for run in runs):
        return parsed
    rows = np.array([run.probabilities or [math.nan] * len(STAGE_NAMES) for run in runs])
    middles = parsed.scoring.onset + (np.arange(len(parsed.scoring.stages)) + 0.5) * parsed.step
    at_middle = np.searchsorted([run.onset for run in runs], middles, "right") - 1
    return parsed.with_probabilities(rows[at_middle])


def _check_times(mark: Mark, origin: str) -> None:
    if not (abs(mark.onset) <= MAX_SECONDS and 0 <= (mark.duration or 0) <= MAX_SECONDS):
        raise SomnorayError(
            f"{origin}: an annotation starts at {mark.onset:g} s and lasts {mark.duration or 0:g} "
            f"s. Give seconds from the start of the recording, up to {MAX_SECONDS:,}."
        )


def _separate(marks: Sequence[Mark], reading: ReadingOptions) -> tuple[list[Mark], list[Mark]]:
    """The stage marks, and the others. Beside named stages, bare numbers are trigger codes."""
    stated = reading.codes.meanings() if reading.codes else {}
    labels = {mark.label for mark in marks}
    named = {
        label for label in labels if named_stage(label) is not None or _STAGE_PREFIX.match(label)
    }
    named |= {label for label in labels if code_key(label) in stated and not is_number(label)}
    if not any(named_stage(label) != Stage.UNSCORED for label in named):
        named |= set(filter(is_number, labels))
    elif not any(map(is_non_rem_name, named)):
        # R&K's own notation is W, 1, 2, 3, 4 and R.
        named |= {label for label in labels if code_key(label) in ("1", "2", "3", "4")}
    runs: list[Mark] = []
    others: list[Mark] = []
    for mark in marks:
        is_stage = mark.label in named or (mark.is_stage and not event_kind(mark.label))
        (runs if is_stage else others).append(mark)
    return runs, others


def _has_length(run: Mark) -> bool:
    """Whether a mark has a real duration. A marker lasts for nothing, one sample or one second."""
    return run.duration is not None and run.duration > 1


def _without_remarks(runs: list[Mark]) -> list[Mark]:
    """Drops notes such as `awake` or `REM` that have no length and fall within a stage."""
    if 2 * sum(map(_has_length, runs)) <= len(runs):
        return runs
    kept, end = [], -math.inf
    for run in runs:
        if _has_length(run):
            end = max(end, run.onset + (run.duration or 0))
        elif not run.is_stage and run.onset < end - _GRID_SLACK_SECONDS:
            continue
        kept.append(run)
    return kept


def _one_mark_per_epoch(runs: list[Mark]) -> bool:
    """Whether every epoch is marked, and not only the changes of stage."""
    steps = [
        (earlier, later)
        for earlier, later in pairwise(runs)
        if _epochs(later.onset - earlier.onset) == 1
    ]
    repeats = any(earlier.label == later.label for earlier, later in steps)
    return len(steps) == len(runs) - 1 > 0 or (repeats and 2 * len(steps) >= len(runs))


def _with_lengths(runs: list[Mark], changes_only: bool) -> list[Mark]:
    until_next = [later.onset - earlier.onset for earlier, later in pairwise(runs)] + [
        EPOCH_SECONDS
    ]
    lengths = until_next if changes_only else [EPOCH_SECONDS] * len(runs)
    return [
        run if _has_length(run) else replace(run, duration=length)
        for run, length in zip(runs, lengths, strict=True)
    ]


def _filling_gaps(others: list[Mark], runs: list[Mark]) -> list[Mark]:
    """The unknown marks that span whole epochs where no stage is. They count as stages."""
    starts = np.array([run.onset for run in runs])
    ends = np.maximum.accumulate([-math.inf, *(run.onset + (run.duration or 0) for run in runs)])
    return [
        mark
        for mark in others
        if mark.duration
        and _epochs(mark.duration)
        and _epochs(mark.onset - runs[0].onset)
        and not event_kind(mark.label)
        and ends[np.searchsorted(starts, mark.onset + mark.duration - 2)] < mark.onset + 2
    ]


def _epochs(seconds: float) -> int | None:
    """The time as a whole number of epochs, or None if it is not one."""
    count = round(seconds / EPOCH_SECONDS)
    return count if abs(seconds - count * EPOCH_SECONDS) <= _GRID_SLACK_SECONDS else None


def _lay_on_grid(runs: list[Mark], run_stages: Stages, origin: str) -> tuple[Stages, np.ndarray]:
    zero = runs[0].onset
    extents = []
    for run in runs:
        if (first := _epochs(run.onset - zero)) is None:
            raise SomnorayError(
                f"{origin}: the stage '{run.label:.20}' starts at {run.onset:g} s, off the grid of "
                f"{EPOCH_SECONDS} s epochs from {zero:g} s. Export the scoring with such epochs, "
                "and with times in seconds."
            )
        count = math.floor(((run.duration or 0) + _GRID_SLACK_SECONDS) / EPOCH_SECONDS)
        extents.append(slice(first, first + count))
    if len({run.onset for run in runs}) > 2 * len({extent.start for extent in extents}):
        raise SomnorayError(f"{origin}: its stages start under a second apart. {_NAME_THE_UNIT}")
    _check_time_unit(extents, origin)
    stages = np.full(max(extent.stop for extent in extents), Stage.UNSCORED, np.int8)
    covered = np.zeros(len(stages), bool)
    for run, stage, extent in zip(runs, run_stages, extents, strict=True):
        covered[extent] = True
        if stage == Stage.UNSCORED:
            continue
        if ((stages[extent] != Stage.UNSCORED) & (stages[extent] != stage)).any():
            raise SomnorayError(
                f"{origin}: the stage '{run.label:.20}' at {run.onset:g} s overlaps another. "
                "Keep one stage per epoch."
            )
        stages[extent] = stage
    return stages, covered


def _check_time_unit(extents: list[slice], origin: str) -> None:
    lengths = [extent.stop - extent.start for extent in extents]
    unit = math.gcd(*lengths[:-1])
    if not any(lengths) or (unit >= 50 and len(lengths) > 4):
        length_text = (
            f"{unit * EPOCH_SECONDS:,} s or a multiple" if any(lengths) else "under an epoch"
        )
        raise SomnorayError(f"{origin}: every stage lasts {length_text}. {_NAME_THE_UNIT}")
