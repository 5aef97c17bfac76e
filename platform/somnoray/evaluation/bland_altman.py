"""Bland–Altman agreement on the sleep statistics: the bias and the limits of agreement."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from somnoray.data.recordings.sleep_statistics import sleep_statistics
from somnoray.data.recordings.stages import EPOCH_SECONDS, STAGE_NAMES, Scoring, Stage, Stages
from somnoray.evaluation.bootstrap import Bootstrap
from somnoray.evaluation.metrics import MetricValues
from somnoray.evaluation.predictions import NightPrediction

_STAGE_MINUTES = [f"{name.lower()}_min" for name in STAGE_NAMES[1:]]
_STAGE_SHARES = [f"{name.lower()}_percent" for name in STAGE_NAMES[1:]]
# Time in bed and unscored time are the same on both sides, and so is wake plus sleep.
STATISTICS = (
    "total_sleep_time_min",
    "sleep_efficiency_percent",
    "sleep_latency_min",
    "rem_latency_min",
    "waso_min",
    "sleep_period_min",
    "wake_in_sleep_period_min",
    "awakenings",
    *_STAGE_MINUTES,
    *_STAGE_SHARES,
)
# Scattered epochs, such as a split by epoch tests, have no latency or awakenings to speak of.
_MIN_SCORED_EPOCHS, _MAX_UNSCORED_PERCENT = 10, 10
_SDS_TO_LIMIT = 1.96


@dataclass(frozen=True, eq=False)
class PairedStatistics:
    """Each sleep statistic on both sides, with a value for each prediction. Undefined is NaN."""

    records: NDArray[np.str_]
    people: NDArray[np.str_]
    is_left_out: NDArray[np.bool_]
    reference: dict[str, MetricValues]
    model: dict[str, MetricValues]


def paired_statistics(nights: Sequence[NightPrediction]) -> PairedStatistics:
    values = np.full((len(nights), 2, len(STATISTICS)), np.nan)
    is_left_out = np.ones(len(nights), bool)
    for row, night in enumerate(nights):
        if hypnograms := _hypnograms(night):
            values[row] = [_statistics(stages.tobytes()) for stages in hypnograms]
            is_left_out[row] = False
    reference, model = (dict(zip(STATISTICS, values[:, side].T, strict=True)) for side in (0, 1))
    for name in _fixed_by_absent_stages(reference, model):
        reference[name] = model[name] = np.full(len(nights), np.nan)
    records = np.array([night.record for night in nights])
    people = np.array([night.person for night in nights])
    return PairedStatistics(records, people, is_left_out, reference, model)


def summarise_sleep_statistics(
    paired: PairedStatistics, weights: MetricValues, bootstrap: Bootstrap
) -> dict[str, Any]:
    """The agreement as `metrics.json` holds it. `weights` are the bootstrap's night weights."""
    nights = len(set(paired.records[~paired.is_left_out]))
    return {
        "nights": nights,
        "nights_left_out": len(set(paired.records)) - nights,
        "agreement": {name: _agreement(paired, name, weights, bootstrap) for name in STATISTICS},
    }


def _hypnograms(night: NightPrediction) -> tuple[Stages, Stages] | None:
    """The reference and the prediction without gaps in time, each unscored wherever either is.

    None if too little of the night is scored.
    """
    predicted = night.predicted
    scored = (night.reference != Stage.UNSCORED) & (predicted != Stage.UNSCORED)
    onsets = night.onsets[scored]
    if len(onsets) < _MIN_SCORED_EPOCHS:
        return None
    epochs = np.rint((onsets - onsets.min()) / EPOCH_SECONDS).astype(np.intp)
    length = epochs.max() + 1
    if 100 * (length - len(epochs)) > _MAX_UNSCORED_PERCENT * length:
        return None
    reference, model = np.full((2, length), Stage.UNSCORED, np.int8)
    reference[epochs], model[epochs] = night.reference[scored], predicted[scored]
    return reference, model


# Every row of a study has the same references. This holds both sides of 8,000 nights in 25 MB.
@lru_cache(maxsize=16_000)
def _statistics(stages: bytes) -> MetricValues:
    found = sleep_statistics(Scoring(np.frombuffer(stages, np.int8)))
    return np.array([found[name] for name in STATISTICS], np.float64)


def _fixed_by_absent_stages(
    reference: dict[str, MetricValues], model: dict[str, MetricValues]
) -> list[str]:
    """The statistics that would agree perfectly only because neither side ever has some stage."""
    fixed, sleep_stages = [], 0
    for minutes, share in zip(_STAGE_MINUTES, _STAGE_SHARES, strict=True):
        if np.nansum(reference[minutes] + model[minutes]):
            sleep_stages += 1
        else:
            fixed += [minutes, share]
    return fixed + _STAGE_SHARES if sleep_stages == 1 else fixed


def _agreement(
    paired: PairedStatistics, name: str, weights: MetricValues, bootstrap: Bootstrap
) -> dict[str, Any]:
    reference, model, records = paired.reference[name], paired.model[name], paired.records
    in_reference, in_model = np.isfinite(reference), np.isfinite(model)
    both = in_reference & in_model
    _, night_of, repeats = np.unique(records[both], return_inverse=True, return_counts=True)
    nights = len(repeats)
    found: dict[str, Any] = {
        "nights": nights,
        "nights_reference_only": len(np.unique(records[in_reference & ~in_model])),
        "nights_model_only": len(np.unique(records[in_model & ~in_reference])),
        **dict.fromkeys(["reference_mean", "model_mean", "bias", "bias_interval", "sd", "limits"]),
    }
    if not nights:
        return found
    # A night's repeats share its weight. To average them first would hide their spread, and give
    # narrower limits than any one of the models has.
    shares = np.zeros(len(records))
    shares[both] = 1 / repeats[night_of]
    differences = model - reference
    bias = float(np.nansum(shares * differences) / nights)
    found |= {
        "reference_mean": float(np.nansum(shares * reference) / nights),
        "model_mean": float(np.nansum(shares * model) / nights),
        "bias": bias,
    }
    # Resampling one person gives an interval of no width.
    if len(np.unique(paired.people[both])) > 1:
        found["bias_interval"] = bootstrap.interval_of_mean(differences, weights, shares)
    if nights > 1:
        sd = float(np.sqrt(np.nansum(shares * (differences - bias) ** 2) / (nights - 1)))
        found |= {"sd": sd, "limits": [bias - _SDS_TO_LIMIT * sd, bias + _SDS_TO_LIMIT * sd]}
    return found
