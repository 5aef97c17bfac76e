"""What Ray Tune is given to run: each trial is one fold of one experiment."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from somnoray.runs.plan import Plan
from somnoray.training.loop import PassRecord


@dataclass(frozen=True, eq=False)
class Trial:
    """`labels` are shown in Ray's dashboard, TensorBoard and W&B."""

    name: str
    plan: Plan
    fold: int
    labels: dict[str, Any] = field(default_factory=dict)

    @property
    def is_finished(self) -> bool:
        return self.plan.folder.fold(self.fold).predictions.exists()


class Trials:
    """A fixed list, of which the finished ones are skipped. `failures` gives reasons by name."""

    may_stop_early = False

    def __init__(self, trials: Sequence[Trial]) -> None:
        self._waiting = [trial for trial in trials if not trial.is_finished]
        self.failures: dict[str, str] = {}

    @property
    def remaining(self) -> int:
        return len(self._waiting)

    def take(self) -> Trial | None:
        return self._waiting.pop(0) if self._waiting else None

    def should_stop(self, trial: Trial, record: PassRecord) -> bool:
        return False

    def ended(self, trial: Trial, failure: str | None) -> None:
        if failure:
            self.failures[trial.name] = failure


def trials_of(plan: Plan, variant: str = "", repeats: int = 1) -> list[Trial]:
    repeat, folds = plan.experiment.spec.repeat, len(plan.folds)
    return [
        Trial(
            ", ".join(
                filter(
                    None,
                    [
                        variant,
                        f"repeat {repeat + 1}" * (repeats > 1),
                        f"fold {fold + 1} of {folds}" * (folds > 1),
                    ],
                )
            )
            or plan.experiment.spec.name,
            plan,
            fold,
            {"variant": variant or plan.experiment.spec.name, "repeat": repeat, "fold": fold},
        )
        for fold in range(folds)
    ]
