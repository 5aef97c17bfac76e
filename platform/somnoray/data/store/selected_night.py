"""The part of a stored night that an experiment uses."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from somnoray.data.store.cohort_store import CohortStore
from somnoray.data.store.night_file import NightSummary


@dataclass(frozen=True, eq=False)
class SelectedNight:
    """A stored night, with the channels and epochs that an experiment uses.

    `name` is unique across cohorts. Each of the `pools` holds groups of channels, of which one is
    chosen at a time. A group's view is computed and cached as a whole.
    """

    name: str
    store: CohortStore
    night: NightSummary
    pools: tuple[tuple[tuple[str, ...], ...], ...]
    epochs: NDArray[np.intp]

    @property
    def cohort(self) -> str:
        return self.store.folder.name
