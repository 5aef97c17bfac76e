"""A scoring as its file gives it, before it is aligned to a signal."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from somnoray.common.errors import SomnorayError
from somnoray.data.recordings.clock import Clock
from somnoray.data.recordings.input_limits import MAX_SECONDS
from somnoray.data.recordings.stage_codes import NoStagesError, StageCodes, translate_codes
from somnoray.data.recordings.stages import EPOCH_SECONDS, Event, Scoring


@dataclass(frozen=True)
class ParsedScoring:
    """A scoring, and what its file says about how to align it.

    `clock` is the time of day from which the scoring's seconds count. With `by_clock`, nothing else
    ties it to the signal. With `by_count` it has no times at all, and with `open_ended` its last
    stage lasts until the signal ends.
    """

    scoring: Scoring
    clock: Clock | None = None
    by_clock: bool = False
    by_count: bool = False
    open_ended: bool = False
    simulated: bool = False
    metadata: dict[str, float] = field(default_factory=dict)

    @classmethod
    def of_list(
        cls, labels: Sequence[str], codes: StageCodes | None, origin: str, *events: Event
    ) -> Self:
        """A scoring from one label per epoch, starting with the signal."""
        if not labels:
            raise NoStagesError.of(origin)
        if len(labels) * EPOCH_SECONDS > MAX_SECONDS:
            raise SomnorayError(
                f"{origin}: {len(labels):,} stages are past the limit of {MAX_SECONDS // 3600} h. "
                f"Give one stage for each {EPOCH_SECONDS} s."
            )
        stages, warnings = translate_codes(labels, codes, origin)
        return cls(Scoring(stages, events=events, warnings=warnings), by_count=True)

    def warned(self, *warnings: str) -> Self:
        combined = (*self.scoring.warnings, *warnings)
        return replace(self, scoring=replace(self.scoring, warnings=combined))
