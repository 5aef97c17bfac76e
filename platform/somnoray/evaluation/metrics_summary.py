"""The metrics of a test set: pooled over all epochs, and night by night."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from somnoray.data.recordings.stages import STAGE_NAMES, Stage
from somnoray.evaluation.bootstrap import Bootstrap
from somnoray.evaluation.calibration import calibration_error
from somnoray.evaluation.metadata_filters import NightMetadata, metadata_text
from somnoray.evaluation.metrics import MetricValues, agreement, defined
from somnoray.evaluation.predictions import NightPrediction
from somnoray.evaluation.roc_and_pr_curves import BINS, histogram


def summarise(nights: Sequence[NightPrediction], bootstrap: Bootstrap, seed: int) -> dict[str, Any]:
    """The staging metrics with their bootstrap intervals, as `metrics.json` holds them."""
    confusions = np.stack([night.confusion for night in nights])
    pooled = confusions.sum(axis=0)
    weights = bootstrap.night_weights([night.person for night in nights], seed)
    drawn = agreement(np.tensordot(weights, confusions, axes=1))
    by_night = agreement(confusions)
    return {
        "stages": list(STAGE_NAMES),
        "people": len({night.person for night in nights}),
        "epochs": int(pooled.sum()),
        "confusion": pooled.tolist(),
        "histograms": {
            name: _stage_histogram(nights, stage) for stage, name in enumerate(STAGE_NAMES)
        },
        "calibration_error": calibration_error(nights),
        "bootstrap": bootstrap.model_dump(),
        "pooled": {
            name: {"value": defined(value), "interval": bootstrap.interval(drawn[name])}
            for name, value in agreement(pooled).items()
        },
        "per_night": {
            name: _distribution(values, weights, bootstrap) for name, values in by_night.items()
        },
        "nights": [
            {"record": night.record, "person": night.person, "epochs": int(confusions[row].sum())}
            | {name: defined(values[row]) for name, values in by_night.items()}
            for row, night in enumerate(nights)
        ],
    }


def summarise_subgroups(
    nights: Sequence[NightPrediction],
    metadata: Mapping[str, NightMetadata],
    keys: Sequence[str],
    bootstrap: Bootstrap,
    seed: int,
) -> dict[str, Any]:
    """The pooled metrics of each subgroup, by metadata key and then by its value."""
    summaries: dict[str, Any] = {}
    for key in keys:
        groups = defaultdict(list)
        for night in nights:
            groups[metadata_text(metadata[night.record], key)].append(night)
        summaries[key] = {
            value: {"nights": len(group), "pooled": summarise(group, bootstrap, seed)["pooled"]}
            for value, group in sorted(groups.items())
        }
    return summaries


def _stage_histogram(nights: Sequence[NightPrediction], stage: int) -> list[list[int]]:
    """The histogram for the ROC and precision-recall curves of one stage against the rest."""
    counts = np.zeros((2, BINS), np.int64)
    for night in nights:
        scored = night.reference != Stage.UNSCORED
        counts += histogram(night.reference[scored] == stage, night.probabilities[scored, stage])
    return list(counts.tolist())


def _distribution(
    by_night: MetricValues, weights: MetricValues, bootstrap: Bootstrap
) -> dict[str, Any]:
    """A metric's statistics over the nights where it is defined. The interval is the mean's."""
    known = np.isfinite(by_night)
    values, weights = by_night[known], weights[:, known]
    if not len(values):
        return dict.fromkeys(["mean", "sd", "min", "max", "interval"])
    weights = weights[weights.any(axis=1)]
    return {
        "mean": float(values.mean()),
        "sd": float(values.std(ddof=1)) if len(values) > 1 else None,
        "min": float(values.min()),
        "max": float(values.max()),
        "interval": bootstrap.interval(weights @ values / weights.sum(axis=1)),
    }
