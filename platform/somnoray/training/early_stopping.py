"""Which pass of a phase is kept, and when the phase ends."""

import math
from dataclasses import dataclass, field
from typing import Literal

from pydantic import PositiveInt
from torch import Tensor, nn

from somnoray.common.settings import Settings


class EarlyStopping(Settings):
    """Which pass of a phase is kept, and when the phase stops early."""

    metric: Literal["macro_f1", "kappa", "accuracy", "loss"] = "macro_f1"
    """Picks the pass whose weights are kept: the one with the highest `macro_f1`, `kappa` or
    `accuracy`, or the lowest `loss`, on whole validation nights. Without validation nights, the
    last pass is kept."""
    patience: PositiveInt | None = None
    """Ends the phase after this many passes without a better one. Left out: all of `passes` are
    made."""

    def score(self, validation: dict[str, float | None]) -> float | None:
        """The metric, signed so that more is better."""
        value = validation[self.metric]
        return -value if value is not None and self.metric == "loss" else value


@dataclass
class PhaseProgress:
    """How far a phase has come, and its best pass so far. Checkpoints store these names."""

    phase: int = 0
    passes: int = 0
    best_pass: int = 0
    best_merit: float | None = None  # `EarlyStopping.score` of the best pass
    best_weights: dict[str, Tensor] = field(default_factory=dict)

    def is_finished(self, max_passes: int, patience: int | None) -> bool:
        passes_since_best = self.passes - self.best_pass
        return self.passes >= max_passes or passes_since_best >= (patience or math.inf)

    def add_pass(self, score: float | None, model: nn.Module) -> bool:
        """Counts a pass, and returns whether it is the best. With no score, the latest is."""
        self.passes += 1
        if self.best_merit is not None and (score is None or score <= self.best_merit):
            return False
        self.best_pass, self.best_merit = self.passes, score
        self.best_weights = {
            name: value.cpu().clone() for name, value in model.state_dict().items()
        }
        return True
