"""The figures of a test set: pooled over all epochs, and night by night."""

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
        "histograms": {name: _ranked(nights, at) for at, name in enumerate(STAGE_NAMES)},
        "calibration_error": calibration_error(nights),
        "bootstrap": bootstrap.model_dump(),
        "pooled": {
            name: {"value": defined(figure), "interval": bootstrap.interval(drawn[name])}
            for name, figure in agreement(pooled).items()
        },
        "per_night": {
            name: _distribution(figures, weights, bootstrap) for name, figures in by_night.items()
        },
        "nights": [
            {"record": night.record, "person": night.person, "epochs": int(confusions[at].sum())}
            | {name: defined(figures[at]) for name, figures in by_night.items()}
            for at, night in enumerate(nights)
        ],
    }


def summarise_subgroups(
    nights: Sequence[NightPrediction],
    traits: Mapping[str, NightMetadata],
    keys: Sequence[str],
    bootstrap: Bootstrap,
    seed: int,
) -> dict[str, Any]:
    """By key of the metadata, and then by its value."""
    summaries: dict[str, Any] = {}
    for key in keys:
        groups = defaultdict(list)
        for night in nights:
            groups[metadata_text(traits[night.record], key)].append(night)
        summaries[key] = {
            value: {"nights": len(own), "pooled": summarise(own, bootstrap, seed)["pooled"]}
            for value, own in sorted(groups.items())
        }
    return summaries


def _ranked(nights: Sequence[NightPrediction], stage: int) -> list[list[int]]:
    """One stage against the rest."""
    counts = np.zeros((2, BINS), np.int64)
    for night in nights:
        scored = night.reference != Stage.UNSCORED
        counts += histogram(night.reference[scored] == stage, night.probabilities[scored, stage])
    return list(counts.tolist())


def _distribution(
    figures: MetricValues, weights: MetricValues, bootstrap: Bootstrap
) -> dict[str, Any]:
    """Over the nights in which the figure is defined. The interval is that of the mean."""
    known = np.isfinite(figures)
    values, weights = figures[known], weights[:, known]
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
