"""What running an experiment gives."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RunResult:
    """The URIs of the run's folder, its report and its first fold's bundle.

    `metrics` holds accuracy, kappa, macro_f1 and weighted_f1, pooled over all test epochs.
    `caveats` says when they come from simulated data, a quick run or the like.
    """

    run: str
    bundle: str
    report: str
    metrics: dict[str, float | None]
    caveats: tuple[str, ...]
