"""Sleep statistics, as the AASM manual defines them. An undefined one is None."""

import math
from itertools import groupby

import numpy as np

from somnoray.data.recordings.stages import EPOCH_SECONDS, STAGE_NAMES, Scoring, Stage, Stages

_MINUTES_PER_EPOCH = EPOCH_SECONDS / 60
Statistics = dict[str, float | None]
TITLES = {
    "time_in_bed_min": "Time in bed, min",
    "total_sleep_time_min": "Total sleep time, min",
    "sleep_efficiency_percent": "Sleep efficiency, %",
    "sleep_latency_min": "Sleep latency, min",
    "rem_latency_min": "REM latency, min",
    "waso_min": "Wake after sleep onset, min",
    "sleep_period_min": "Sleep period, min",
    "wake_in_sleep_period_min": "Wake within the sleep period, min",
    **{f"{name.lower()}_min": f"{name}, min" for name in STAGE_NAMES},
    "unscored_min": "Unscored, min",
    **{f"{name.lower()}_percent": f"{name}, % of sleep" for name in STAGE_NAMES[1:]},
    "awakenings": "Awakenings",
    "arousals": "Arousals",
    "arousal_index": "Arousals an hour of sleep",
}


def sleep_statistics(scoring: Scoring) -> Statistics:
    first, end = _in_bed(scoring)
    stages = scoring.stages[first:end]
    asleep = np.flatnonzero(stages > Stage.W)
    bed, sleep = len(stages) * _MINUTES_PER_EPOCH, len(asleep) * _MINUTES_PER_EPOCH
    statistics: Statistics = dict.fromkeys(TITLES)
    statistics |= {f"{stage.name.lower()}_min": _minutes(stages, stage) for stage in Stage}
    statistics |= {"time_in_bed_min": bed, "total_sleep_time_min": sleep}
    statistics["sleep_efficiency_percent"] = 100 * sleep / bed if bed else None
    # A scoring with no arousal at all was most likely not scored for them.
    if arousals := [event.onset for event in scoring.events if event.kind == "arousal"]:
        epochs = (np.array(arousals) - scoring.onset) / EPOCH_SECONDS
        statistics["arousals"] = count = int(np.count_nonzero((epochs >= first) & (epochs < end)))
        statistics["arousal_index"] = count * 60 / sleep if sleep else None
    if not sleep:
        return statistics
    period, rem = stages[asleep[0] : asleep[-1] + 1], np.flatnonzero(stages == Stage.REM)
    awake = [is_awake for is_awake, _ in groupby(period[period != Stage.UNSCORED] == Stage.W)]
    statistics |= {
        f"{name.lower()}_percent": 100 * _minutes(stages, Stage[name]) / sleep
        for name in STAGE_NAMES[1:]
    }
    return statistics | {
        "sleep_latency_min": int(asleep[0]) * _MINUTES_PER_EPOCH,
        "rem_latency_min": int(rem[0] - asleep[0]) * _MINUTES_PER_EPOCH if len(rem) else None,
        "waso_min": _minutes(stages[asleep[0] :], Stage.W),
        "sleep_period_min": len(period) * _MINUTES_PER_EPOCH,
        "wake_in_sleep_period_min": _minutes(period, Stage.W),
        "awakenings": int(sum(awake)),
    }


def _minutes(stages: Stages, stage: Stage) -> float:
    return int(np.count_nonzero(stages == stage)) * _MINUTES_PER_EPOCH


def _in_bed(scoring: Scoring) -> tuple[int, int]:
    """The epochs from lights off to lights on, within those from the first scored to the last."""
    scored = np.flatnonzero(scoring.stages != Stage.UNSCORED)
    if not len(scored):
        return 0, 0
    offs, ons = (
        [
            (event.onset - scoring.onset) / EPOCH_SECONDS
            for event in scoring.events
            if event.kind == kind
        ]
        for kind in ("lights_off", "lights_on")
    )
    first = max(int(scored[0]), math.floor(min(offs, default=0)))
    # Lights that go off again were not switched on for the morning.
    morning = [on for on in ons if on > max([first, *offs])]
    return first, min(int(scored[-1]) + 1, math.ceil(max(morning, default=len(scoring.stages))))
