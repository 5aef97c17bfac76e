"""A scoring as its file gives it, before it is aligned to a signal."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from somnoray.common.errors import SomnorayError
from somnoray.data.recordings.clock import Clock
from somnoray.data.recordings.input_limits import MAX_SECONDS
from somnoray.data.recordings.reading_options import ReadingOptions
from somnoray.data.recordings.stage_codes import NoStagesError, translate_codes
from somnoray.data.recordings.stages import EPOCH_SECONDS, Event, Scoring, Stage

# Files round their probabilities, some to two places.
_ROUNDING = 0.011


@dataclass(frozen=True)
class ParsedScoring:
    """A scoring, and what its file says about how to align it.

    `clock` is the time of day from which the scoring's seconds count. With `by_clock`, nothing else
    ties it to the signal. With `by_count` it has no times at all, and with `open_ended` its last
    stage lasts until the signal ends.

    Only with `ToolReadingOptions` can `step`, the seconds that each stage lasts, be other than an
    epoch. `probabilities` has a row for each stage, which is zero where that is unscored.
    """

    scoring: Scoring
    clock: Clock | None = None
    by_clock: bool = False
    by_count: bool = False
    open_ended: bool = False
    simulated: bool = False
    metadata: dict[str, float] = field(default_factory=dict)
    step: float = EPOCH_SECONDS
    probabilities: NDArray[np.float32] | None = None

    @classmethod
    def of_list(
        cls, labels: Sequence[str], reading: ReadingOptions, origin: str, *events: Event
    ) -> Self:
        """A scoring from one label per epoch, starting with the signal."""
        if not labels:
            raise NoStagesError.of(origin)
        if len(labels) * EPOCH_SECONDS > MAX_SECONDS and not reading.of_another_tool:
            raise SomnorayError(
                f"{origin}: {len(labels):,} stages are past the limit of {MAX_SECONDS // 3600} h. "
                f"Give one stage for each {EPOCH_SECONDS} s."
            )
        stages, warnings = translate_codes(labels, reading.codes, origin)
        return cls(Scoring(stages, events=events, warnings=warnings), by_count=True)

    def with_probabilities(self, scores: ArrayLike) -> Self:
        """Keeps a row of scores for each stage, if they are probabilities that favour it.

        They may be percentages, or sums over channels, so long as all rows have one total.
        """
        staged = np.flatnonzero(self.scoring.stages != Stage.UNSCORED)
        given, stages = np.asarray(scores, np.float64), self.scoring.stages[staged]
        rows, totals = given[staged], given[staged].sum(axis=1, keepdims=True)
        if not (
            len(rows)
            and np.isfinite(rows).all()
            and rows.min() >= 0
            and totals.min() > 0.9 * totals.max()
        ):
            return self.warned("The scores of the stages are no probabilities, and were not kept.")
        rows /= totals
        highest, chosen = rows.max(axis=1), (np.arange(len(rows)), stages)
        if (highest - rows[chosen] > _ROUNDING).any():
            return self.warned(
                "The stages are not always the likeliest, so their probabilities were not kept."
            )
        probabilities = rows.astype(np.float32)
        # Where rounding made a tie, the file's own stage must win it.
        is_tied = probabilities.argmax(axis=1) != stages
        probabilities[is_tied, stages[is_tied]] = highest[is_tied] + 1e-6
        every_row = np.zeros(given.shape, np.float32)
        every_row[staged] = probabilities
        return replace(self, probabilities=every_row)

    def warned(self, *warnings: str) -> Self:
        combined = (*self.scoring.warnings, *warnings)
        return replace(self, scoring=replace(self.scoring, warnings=combined))
