"""Five stages merged into four, three or two classes.

The chosen stages are merged, not the probabilities. The field reports it so, and it also works
for a scorer that gives no probabilities.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from somnoray.data.recordings.stages import STAGE_NAMES
from somnoray.evaluation.metrics import Counts

Classes = Mapping[str, Sequence[str]]
MERGED_STAGES: dict[str, Classes] = {
    "four": {"W": ["W"], "Light": ["N1", "N2"], "Deep": ["N3"], "REM": ["REM"]},
    "three": {"W": ["W"], "NREM": ["N1", "N2", "N3"], "REM": ["REM"]},
    "two": {"W": ["W"], "Sleep": ["N1", "N2", "N3", "REM"]},
}


def merge_stages(confusions: Counts, classes: Classes) -> Counts:
    """Confusion matrices of five stages as those of the classes."""
    membership = np.array([np.isin(STAGE_NAMES, stages) for stages in classes.values()], np.int64)
    return membership @ confusions @ membership.T
