"""The paired bootstrap of the difference between two models on the same epochs."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from typing import Any, Literal

import numpy as np

from somnoray.common.errors import SomnorayError
from somnoray.data.recordings.stages import STAGE_NAMES, Stage
from somnoray.evaluation.bootstrap import Bootstrap
from somnoray.evaluation.metrics import OVERALL_METRICS, Counts, agreement, defined
from somnoray.evaluation.predictions import NightPrediction

Unit = Literal["person", "night", "epoch"]
_STAGES = len(STAGE_NAMES)
_COMPARED_METRICS = (*OVERALL_METRICS, *(f"f1_{name}" for name in STAGE_NAMES))


class NotComparableError(SomnorayError):
    pass


def compare(
    first: Sequence[NightPrediction],
    second: Sequence[NightPrediction],
    by: Unit,
    bootstrap: Bootstrap,
    seed: int,
) -> dict[str, Any]:
    """Each metric's difference, the second minus the first, with its bootstrap interval.

    A record that occurs several times comes from repeats, which are paired in order and pooled.
    What has no repeats, such as another tool, is paired with each.
    """
    firsts, seconds = _by_record(first), _by_record(second)
    shared = sorted(firsts.keys() & seconds.keys())
    repeats = [_paired(firsts[record], seconds[record]) for record in shared]
    joint = np.array(
        [np.mean([_joint_counts(*pair) for pair in pairs], axis=0) for pairs in repeats]
    )
    if not joint.sum():
        raise NotComparableError("The two have no test epoch in common. Give runs with one split.")
    total = joint.sum(axis=0)
    if by == "epoch":
        probabilities = total.ravel() / total.sum()
        draws = np.random.default_rng(seed).multinomial(
            round(total.sum()), probabilities, bootstrap.draws
        )
        drawn = draws.reshape(-1, *total.shape).astype(np.float64)
    else:
        units = [firsts[record][0].person if by == "person" else record for record in shared]
        drawn = np.tensordot(bootstrap.night_weights(units, seed), joint, axes=1)
    # Summing out one model's predictions leaves the other's confusion matrix.
    first_metrics, second_metrics = agreement(total.sum(-1)), agreement(total.sum(-2))
    first_draws, second_draws = agreement(drawn.sum(-1)), agreement(drawn.sum(-2))
    metrics = {}
    for name in _COMPARED_METRICS:
        interval = bootstrap.interval(second_draws[name] - first_draws[name])
        metrics[name] = {
            "first": defined(first_metrics[name]),
            "second": defined(second_metrics[name]),
            "difference": defined(second_metrics[name] - first_metrics[name]),
            "interval": interval,
            "significant": interval is not None and not interval[0] <= 0 <= interval[1],
        }
    unshared = len(firsts.keys() ^ seconds.keys())
    sizes = {"nights": len(shared), "epochs": round(total.sum()), "unshared_nights": unshared}
    return {"by": by, **sizes, "metrics": metrics}


def _by_record(nights: Sequence[NightPrediction]) -> dict[str, list[NightPrediction]]:
    by_record = defaultdict(list)
    for night in nights:
        by_record[night.record].append(night)
    return by_record


def _paired(
    firsts: list[NightPrediction], seconds: list[NightPrediction]
) -> list[tuple[NightPrediction, NightPrediction]]:
    if len(firsts) == 1 or len(seconds) == 1:
        return list(product(firsts, seconds))
    return list(zip(firsts, seconds, strict=False))


def _joint_counts(first: NightPrediction, second: NightPrediction) -> Counts:
    """Counts of the shared epochs, by reference, first prediction and second prediction."""
    _, in_first, in_second = np.intersect1d(
        first.onsets.round(1), second.onsets.round(1), return_indices=True
    )
    scored = first.reference[in_first] != Stage.UNSCORED
    scored &= second.reference[in_second] != Stage.UNSCORED
    in_first, in_second = in_first[scored], in_second[scored]
    if not np.array_equal(first.reference[in_first], second.reference[in_second]):
        raise NotComparableError(
            f"{first.record} has other reference stages in each. Give runs on the same data."
        )
    stages = (first.reference[in_first], first.predicted[in_first], second.predicted[in_second])
    cells = np.ravel_multi_index(stages, (_STAGES,) * 3)
    return np.bincount(cells, minlength=_STAGES**3).reshape((_STAGES,) * 3)
