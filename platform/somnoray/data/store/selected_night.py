"""The part of a stored night that an experiment uses."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from somnoray.data.store.cohort_store import CohortStore
from somnoray.data.store.night_file import NightSummary


@dataclass(frozen=True, eq=False)
class SelectedNight:
    """`name` tells it from the nights of other cohorts. Each of the `pools` has groups of channels
    to choose one from; each group is viewed and cached together."""

    name: str
    store: CohortStore
    night: NightSummary
    pools: tuple[tuple[tuple[str, ...], ...], ...]
    epochs: NDArray[np.intp]

    @property
    def cohort(self) -> str:
        return self.store.folder.name
