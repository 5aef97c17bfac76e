"""The paired bootstrap of the difference between two models on the same epochs."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from somnoray.common.errors import SomnorayError
from somnoray.data.recordings.stages import STAGE_NAMES, Stage
from somnoray.evaluation.bootstrap import Bootstrap
from somnoray.evaluation.metrics import OVERALL_METRICS, Counts, agreement, defined
from somnoray.evaluation.predictions import NightPrediction

Unit = Literal["person", "night", "epoch"]
_STAGES = len(STAGE_NAMES)
COMPARED = (*OVERALL_METRICS, *(f"f1_{name}" for name in STAGE_NAMES))


class NotComparableError(SomnorayError):
    pass


def compare(
    first: Sequence[NightPrediction],
    second: Sequence[NightPrediction],
    by: Unit,
    bootstrap: Bootstrap,
    seed: int,
) -> dict[str, Any]:
    """Differences are the second less the first. A record that is there several times is from
    repeats, which are paired in order and pooled."""
    firsts, seconds = _by_record(first), _by_record(second)
    shared = sorted(firsts.keys() & seconds.keys())
    repeats = [list(zip(firsts[record], seconds[record], strict=False)) for record in shared]
    joint = np.array([np.mean([_joint_counts(*pair) for pair in own], axis=0) for own in repeats])
    if not joint.sum():
        raise NotComparableError("The two have no test epoch in common. Give runs with one split.")
    total = joint.sum(axis=0)
    if by == "epoch":
        chances = total.ravel() / total.sum()
        draws = np.random.default_rng(seed).multinomial(
            round(total.sum()), chances, bootstrap.draws
        )
        drawn = draws.reshape(-1, *total.shape).astype(np.float64)
    else:
        units = [firsts[record][0].person if by == "person" else record for record in shared]
        drawn = np.tensordot(bootstrap.night_weights(units, seed), joint, axes=1)
    (one, other), (ones, others) = (
        [agreement(x.sum(axis)) for axis in (-1, -2)] for x in (total, drawn)
    )
    metrics = {}
    for name in COMPARED:
        interval = bootstrap.interval(others[name] - ones[name])
        metrics[name] = {
            "first": defined(one[name]),
            "second": defined(other[name]),
            "difference": defined(other[name] - one[name]),
            "interval": interval,
            "significant": interval is not None and not interval[0] <= 0 <= interval[1],
        }
    unshared = len(firsts.keys() ^ seconds.keys())
    sizes = {"nights": len(shared), "epochs": round(total.sum()), "unshared_nights": unshared}
    return {"by": by, **sizes, "metrics": metrics}


def _by_record(nights: Sequence[NightPrediction]) -> dict[str, list[NightPrediction]]:
    found = defaultdict(list)
    for night in nights:
        found[night.record].append(night)
    return found


def _joint_counts(first: NightPrediction, second: NightPrediction) -> Counts:
    """By reference, first prediction and second prediction."""
    _, here, there = np.intersect1d(
        first.onsets.round(1), second.onsets.round(1), return_indices=True
    )
    scored = (first.reference[here] != Stage.UNSCORED) & (second.reference[there] != Stage.UNSCORED)
    here, there = here[scored], there[scored]
    if not np.array_equal(first.reference[here], second.reference[there]):
        raise NotComparableError(
            f"{first.record} has other reference stages in each. Give runs on the same data."
        )
    stages = (first.reference[here], first.predicted[here], second.predicted[there])
    cells = np.ravel_multi_index(stages, (_STAGES,) * 3)
    return np.bincount(cells, minlength=_STAGES**3).reshape((_STAGES,) * 3)
