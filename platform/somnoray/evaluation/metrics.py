"""Agreement with a reference scoring, all of it derived from confusion matrices.

The functions take any number of leading dimensions, such as nights or bootstrap draws. A figure
that is undefined, such as the recall of a stage that never occurs, is NaN.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from somnoray.data.recordings.stages import STAGE_NAMES, Stage, Stages

Counts = NDArray[np.int64]
MetricValues = NDArray[np.float64]
OVERALL_METRICS = ("accuracy", "kappa", "macro_f1", "weighted_f1")


def confusion_matrix(reference: Stages, predicted: Stages) -> Counts:
    """Rows are the reference and columns the prediction. Unscored epochs are left out."""
    size = len(STAGE_NAMES)
    scored = (reference != Stage.UNSCORED) & (predicted != Stage.UNSCORED)
    cells = reference[scored].astype(np.int64) * size + predicted[scored]
    return np.bincount(cells, minlength=size * size).reshape(size, size)


def agreement(confusion: ArrayLike) -> dict[str, MetricValues]:
    """The overall metrics, and each stage's under names such as `f1_N1`."""
    counts = np.asarray(confusion, np.float64)
    hits = np.diagonal(counts, axis1=-2, axis2=-1)
    actual, called = counts.sum(-1), counts.sum(-2)
    total = actual.sum(-1)
    others = total[..., None] - actual
    by_stage = {
        "precision": ratio(hits, called),
        "recall": ratio(hits, actual),
        "specificity": ratio(others - (called - hits), others),
        "f1": ratio(2 * hits, actual + called),
    }
    by_chance = (actual * called).sum(-1)
    overall = {
        "accuracy": ratio(hits.sum(-1), total),
        "kappa": ratio(total * hits.sum(-1) - by_chance, total**2 - by_chance),
        "macro_f1": ratio(np.nansum(by_stage["f1"], -1), (actual + called > 0).sum(-1)),
        "weighted_f1": ratio(np.nansum(by_stage["f1"] * actual, -1), total),
    }
    return overall | {
        f"{metric}_{stage}": figures[..., column]
        for metric, figures in by_stage.items()
        for column, stage in enumerate(STAGE_NAMES)
    }


def defined(figure: float | MetricValues) -> float | None:
    """A figure as JSON holds it."""
    return float(figure) if np.isfinite(figure) else None


def ratio(numerator: MetricValues, denominator: MetricValues) -> MetricValues:
    undefined = np.full(np.shape(numerator), np.nan)
    np.divide(numerator, denominator, out=undefined, where=denominator != 0)
    return undefined
