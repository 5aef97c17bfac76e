"""What running an experiment gives."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class RunResult:
    """The URIs of the run's folder, its report and its first fold's bundle.

    `metrics` holds accuracy, kappa, macro_f1 and weighted_f1, pooled over all test epochs.
    `caveats` says when they come from simulated data, a quick run or the like.

    Of a study, the bundle and metrics are the baseline's. `rows` has each row's run and metrics,
    and `failed` the reason for each trial that did.
    """

    run: str
    bundle: str | None
    report: str
    metrics: dict[str, float | None]
    caveats: tuple[str, ...]
    rows: dict[str, dict[str, Any]] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)
