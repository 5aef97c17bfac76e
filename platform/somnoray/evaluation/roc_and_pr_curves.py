"""ROC and precision-recall curves, from counts that do not grow with the cohort."""

import numpy as np
from numpy.typing import NDArray

from somnoray.evaluation.metrics import Counts, MetricValues, defined, ratio

# Probabilities are rounded to three decimals, as in FullSleepNet's evaluation.
BINS = 1001


def histogram(truth: NDArray[np.bool_], probabilities: NDArray[np.float32]) -> Counts:
    """Counts of the negative cases (row 0) and the positive ones (row 1), by probability."""
    bins = np.rint(probabilities * (BINS - 1)).astype(np.intp) + BINS * truth
    return np.bincount(bins.ravel(), minlength=2 * BINS).reshape(2, BINS)


def ranking_curves(counts: Counts) -> dict[str, MetricValues]:
    """Recall, false positive rate and precision as the threshold falls, bin by bin."""
    false, true = np.pad(counts[:, ::-1], ((0, 0), (1, 0))).cumsum(axis=1).astype(np.float64)
    return {
        "recall": ratio(true, np.full_like(true, true[-1])),
        "false_positive_rate": ratio(false, np.full_like(false, false[-1])),
        "precision": ratio(true, true + false),
    }


def ranking_metrics(counts: Counts) -> dict[str, float | None]:
    curves = ranking_curves(counts)
    return {
        "auprc": defined(np.diff(curves["recall"]) @ np.nan_to_num(curves["precision"][1:])),
        "auroc": defined(np.trapezoid(curves["recall"], curves["false_positive_rate"])),
        "prevalence": float(counts[1].sum() / counts.sum()),
    }
