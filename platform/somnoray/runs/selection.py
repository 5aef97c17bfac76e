"""Which nights, channels and epochs of a cohort an experiment uses."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from somnoray.errors import SomnorayError, listed
from somnoray.formats import digest
from somnoray.recordings.scoring import Stage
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
    excluded = {record.casefold() for record in data.exclude}
    chosen, left_out = [], {}
    for night in nights:
        found = [
            [name for name in names if name in night.channels] for names in experiment.channels
        ]
        if night.record.casefold() in excluded:
            left_out[night.record] = "listed in data.exclude"
        elif not all(found):
            missing = experiment.channels[found.index([])]
            left_out[night.record] = f"has no channel {' or '.join(missing)}"
        else:
            chosen.append(Excerpt(night, tuple(names[0] for names in found), _epochs(night, data)))
    if not chosen:
        reasons = listed((f"{record} ({why})" for record, why in left_out.items()), most=3)
        raise SomnorayError(f"No night is left: {reasons}. Check the spec's `data`.")
    _refuse_a_mixture([one.night for one in chosen])
    chosen.sort(key=lambda one: (digest(experiment.spec.seed, one.night.person), one.night.record))
    limit = data.max_nights or len(chosen)
    left_out |= {one.night.record: "past data.max_nights" for one in chosen[limit:]}
    return Selection(sorted(chosen[:limit], key=lambda one: one.night.record), left_out)


def _epochs(night: NightSummary, data: Data) -> NDArray[np.intp]:
    if data.unscored == "drop":
        return np.flatnonzero(night.stages != Stage.UNSCORED)
    return np.arange(len(night.stages))


def _refuse_a_mixture(nights: list[NightSummary]) -> None:
    simulated = [night.record for night in nights if night.simulated]
    if 0 < len(simulated) < len(nights):
        raise SomnorayError(
            f"The store holds real nights and simulated ones ({listed(simulated, most=4)}). "
            "Choose one kind with --source, or keep them in separate stores."
        )
