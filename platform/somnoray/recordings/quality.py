"""Where a signal can be used."""

import numpy as np
from numpy.typing import NDArray

from somnoray.recordings.recording import Channel, Samples
from somnoray.recordings.scoring import EPOCH_SECONDS


def whole_epochs(seconds: float) -> int:
    """How many epochs fit; the allowance absorbs rounding in a length derived from a rate."""
    return max(0, int((seconds + 1e-6) // EPOCH_SECONDS))


def cut_epochs(channel: Channel, onset: float, epochs: NDArray[np.intp]) -> list[Samples]:
    """The samples of each epoch. Each edge is found from its own time, so nothing drifts."""
    edges = np.rint((onset + np.stack([epochs, epochs + 1], 1) * EPOCH_SECONDS) * channel.rate)
    return [channel.samples[start:end] for start, end in edges.astype(np.int64)]


def has_signal(epoch: Samples) -> bool:
    """False where the epoch is flat or at least half of it is missing."""
    present = epoch[np.isfinite(epoch)]
    return bool(2 * len(present) > len(epoch) and present.max() > present.min())
