"""What running an experiment gives."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class RunResult:
    """What `somnoray.run` returns. Of a study, the bundle and the metrics are the baseline's.

    Attributes:
        run: The URI of the folder of the run or study.
        bundle: The URI of the trained model: the first fold's, or the ensemble. None if a study's
            baseline has no model, as another tool's hypnograms have not.
        report: The URI of the HTML report.
        metrics: `accuracy`, `kappa`, `macro_f1` and `weighted_f1`, pooled over all test epochs. One
            that is undefined is None.
        caveats: What to know before trusting them, such as that the data was simulated.
        rows: Of a study, each row's `run` and metrics, by its name.
        failed: Of a study, the reason for each trial that failed.

    Example:
        >>> import somnoray
        >>> short = {"data.cohort": "svuh-ucd", "training.phases.0.passes": 1}
        >>> spec = "bandpower/sleep-edf"
        >>> result = somnoray.run(spec, source="nights", overrides=short, quick=True)
        >>> len(somnoray.Scorer.load(result.bundle).score("night.edf").stages)
        120
    """

    run: str
    bundle: str | None
    report: str
    metrics: dict[str, float | None]
    caveats: tuple[str, ...]
    rows: dict[str, dict[str, Any]] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)
