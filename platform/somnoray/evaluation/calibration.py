"""Whether a model is right as often as its probabilities say, and the temperature that helps."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from somnoray.data.recordings.stages import Stage, Stages
from somnoray.evaluation.metrics import MetricValues, defined, ratio
from somnoray.evaluation.predictions import NightPrediction

# A grid, since sums over it can be added across nights and workers. Its steps are 2 %.
_TEMPERATURES = np.geomspace(0.1, 10, 233)
_BINS = 15


def cross_entropy_by_temperature(
    predictions: Sequence[NDArray[np.float32]], reference: Stages
) -> MetricValues:
    """At each temperature of the grid, the summed cross-entropy of the predictions' mean."""
    scored = reference != Stage.UNSCORED
    total = np.zeros((len(_TEMPERATURES), np.count_nonzero(scored)))
    for probabilities in predictions:
        logs = np.log(probabilities[scored].clip(1e-30), dtype=np.float64)
        odds = np.exp((logs - logs.max(axis=1, keepdims=True)) / _TEMPERATURES[:, None, None])
        total += odds[:, np.arange(len(logs)), reference[scored]] / odds.sum(axis=2)
    return np.asarray(-np.log(total / len(predictions)).sum(axis=1))


def best_temperature(cross_entropies: Sequence[MetricValues]) -> float:
    """The temperature with the lowest total cross-entropy, or 1 if no epoch was scored."""
    total = np.sum(cross_entropies, axis=0)
    return round(float(_TEMPERATURES[np.argmin(total)]), 3) if np.any(total) else 1.0


def calibration_error(nights: Sequence[NightPrediction]) -> float | None:
    """Expected calibration error of the chosen stage, over 15 equal bins of its probability."""
    gaps, epochs = np.zeros(_BINS), 0
    for night in nights:
        scored = night.reference != Stage.UNSCORED
        predicted = night.predicted[scored]
        confidence = night.probabilities[scored, predicted]
        correct = predicted == night.reference[scored]
        bins = np.minimum(confidence * _BINS, _BINS - 1).astype(np.intp)
        gaps += np.bincount(bins, correct - confidence, _BINS)
        epochs += len(bins)
    return defined(ratio(np.abs(gaps).sum(), np.array(epochs, np.float64)))
