"""Which nights, channels and epochs of a cohort an experiment uses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

import numpy as np
from numpy.typing import NDArray

from somnoray.errors import SomnorayError, listed
from somnoray.formats import digest
from somnoray.recordings.scoring import EPOCH_SECONDS, Stage, stage_counts
from somnoray.runs.loading import Experiment
from somnoray.runs.spec import Data
from somnoray.store.night import Excerpt, NightSummary


@dataclass(frozen=True)
class Selection:
    """`left_out` gives the reason for each record that the experiment does not use."""

    chosen: list[Excerpt]
    left_out: dict[str, str]


def select(experiment: Experiment, nights: Sequence[NightSummary]) -> Selection:
    data = experiment.spec.data
    chosen, left_out = [], {}
    first_with: dict[str, str] = {}
    for night in nights:
        if reason := _objection(night, experiment):
            left_out[night.record] = reason
        # A copy under another name could end up on the other side of a split.
        elif first_with.setdefault(night.content, night.record) != night.record:
            left_out[night.record] = f"a copy of {first_with[night.content]}"
        else:
            scored = replace(night, stages=night.second_stages) if data.scorer == 2 else night
            channels = tuple(_best_channel(night, names) for names in experiment.channels)
            chosen.append(Excerpt(scored, channels, _epochs(scored, data)))
    if not chosen:
        reasons = listed((f"{record} ({why})" for record, why in left_out.items()), most=3)
        raise SomnorayError(f"No night is left: {reasons}. Check the spec's `data`.")
    _refuse_a_mixture([one.night for one in chosen])
    chosen.sort(key=lambda one: (digest(experiment.spec.seed, one.night.person), one.night.record))
    limit = data.max_nights or len(chosen)
    left_out |= {one.night.record: "past data.max_nights" for one in chosen[limit:]}
    return Selection(sorted(chosen[:limit], key=lambda one: one.night.record), left_out)


def _objection(night: NightSummary, experiment: Experiment) -> str | None:
    data = experiment.spec.data
    if any(fnmatchcase(night.record.casefold(), one.casefold()) for one in data.exclude):
        return "listed in data.exclude"
    for names in experiment.channels:
        if not set(names) & set(night.channels):
            return f"has no channel {' or '.join(names)}"
    absent = [name for name, count in stage_counts(night.stages).items() if not count]
    objections = {
        f"has no {' or '.join(absent)}": "all-stages" in data.require and absent,
        "has no arousals": "arousals" in data.require and not night.arousals,
        "has no second scorer": data.scorer == 2 and not len(night.second_stages),
        "has no sleep to trim to": data.trim_wake_minutes is not None and night.stages.max() <= 0,
    }
    return next((why for why, applies in objections.items() if applies), None)


def _best_channel(night: NightSummary, names: Sequence[str]) -> str:
    """The first that is mostly sound, or else the first."""
    present = [name for name in names if name in night.channels]
    return next((name for name in present if night.good_shares.get(name, 1) > 0.5), present[0])


def _epochs(night: NightSummary, data: Data) -> NDArray[np.intp]:
    epochs = np.arange(len(night.stages))
    if data.trim_wake_minutes is not None and len(asleep := epochs[night.stages > Stage.W]):
        margin = round(data.trim_wake_minutes * 60 / EPOCH_SECONDS)
        epochs = epochs[max(0, asleep[0] - margin) : asleep[-1] + margin + 1]
    return epochs[night.stages[epochs] != Stage.UNSCORED] if data.unscored == "drop" else epochs


def _refuse_a_mixture(nights: list[NightSummary]) -> None:
    simulated = [night.record for night in nights if night.simulated]
    if 0 < len(simulated) < len(nights):
        raise SomnorayError(
            f"The store holds real nights and simulated ones ({listed(simulated, most=4)}). "
            "Choose one kind with --source, or keep them in separate stores."
        )
