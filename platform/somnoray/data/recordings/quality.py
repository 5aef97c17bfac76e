"""Where a signal can be used."""

from collections import Counter
from enum import IntEnum
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from somnoray.data.recordings.channel_names import signal_kind
from somnoray.data.recordings.recording import Channel, Samples
from somnoray.data.recordings.stages import EPOCH_SECONDS

_CLIPPED_SHARE = 0.1
# Deep sleep is about four times the size of the median epoch.
_NOISY_FACTOR = 10
_DEAD_MICROVOLTS, _DEAD_FACTOR = 1, 30
_LOOSE_MICROVOLTS = 250
_USUAL_BAD_SHARE = 0.05
_SAMPLES_AT_ONCE = 2**17


class Quality(IntEnum):
    """From best to worst. From `FLAT` on there is no signal to stage."""

    GOOD = 0
    CLIPPED = 1
    NOISY = 2
    FLAT = 3
    MISSING = 4


Qualities = NDArray[np.int8]
_MEASURED: WeakKeyDictionary[Channel, dict[object, NDArray[np.float64]]] = WeakKeyDictionary()


def cut_epochs(channel: Channel, onset: float, epochs: NDArray[np.intp]) -> list[Samples]:
    """The samples of each epoch. Each edge is found from its own time, so nothing drifts."""
    edges = np.rint((onset + np.stack([epochs, epochs + 1], 1) * EPOCH_SECONDS) * channel.rate)
    return [channel.samples[start:end] for start, end in edges.astype(np.int64)]


def epoch_quality(
    channel: Channel, onset: float, epochs: NDArray[np.intp], of_eeg: bool = False
) -> Qualities:
    """The quality of each listed epoch, counted from `onset`.

    Scoring asks in order to choose channels, and then each view asks again. So the pass over the
    samples is made once, and kept for as long as the channel lives.
    """
    pieces = cut_epochs(channel, onset, epochs)
    measured, key = _MEASURED.setdefault(channel, {}), (onset, epochs.tobytes())
    if key not in measured:
        measured[key] = _measures(pieces)
    return _judge(pieces, measured[key], of_eeg)


def has_signal(
    channel: Channel, onset: float, epochs: NDArray[np.intp], of_eeg: bool = False
) -> NDArray[np.bool_]:
    return epoch_quality(channel, onset, epochs, of_eeg) < Quality.FLAT


def _judge(pieces: list[Samples], measures: NDArray[np.float64], of_eeg: bool) -> Qualities:
    """Each epoch is judged against the others, so the gain does not matter.

    An EEG keeps to a known size, so its electrode can also be seen to be dead or loose for most of
    the night. That takes an absurd size both in µV and beside its other epochs.
    """
    flags = np.full(len(pieces), Quality.MISSING, np.int8)
    recorded = np.flatnonzero(~np.isnan(measures[:, 0]))
    lows, highs, sizes = measures[recorded].T
    varies = highs > lows
    flags[recorded] = np.where(varies, Quality.GOOD, Quality.FLAT)
    if not varies.any():
        return flags
    if of_eeg:
        varies &= sizes >= min(_DEAD_MICROVOLTS, np.percentile(sizes[varies], 90) / _DEAD_FACTOR)
        flags[recorded[~varies]] = Quality.FLAT
    floor, ceiling = lows[varies].min(), highs[varies].max()
    for at in recorded[varies & ((lows == floor) | (highs == ceiling))]:
        present = _present(pieces[at])
        if np.mean((present == floor) | (present == ceiling)) >= _CLIPPED_SHARE:
            flags[at] = Quality.CLIPPED
    small, usual = _NOISY_FACTOR * np.percentile(sizes[varies], [10, 50])
    limit = min(usual, max(small, _LOOSE_MICROVOLTS)) if of_eeg else usual
    flags[recorded[sizes > limit]] = Quality.NOISY
    return flags


def _measures(pieces: list[Samples]) -> NDArray[np.float64]:
    """Each piece's least and greatest value and standard deviation, or NaN if half is missing."""
    measures = np.full((len(pieces), 3), np.nan)
    lengths = np.array([len(piece) for piece in pieces])
    for length in set(lengths.tolist()) - {0}:
        alike = np.flatnonzero(lengths == length)
        for some in np.array_split(alike, 1 + len(alike) * length // _SAMPLES_AT_ONCE):
            if len(some):
                measures[some] = _measures_of_rows(np.array([pieces[at] for at in some]))
    for at in np.flatnonzero(~np.isfinite(measures[:, :2]).all(axis=1)):
        present = _present(pieces[at])
        measures[at] = (
            _measures_of_rows(present[None]) if 2 * len(present) > lengths[at] else np.nan
        )
    return measures


def _measures_of_rows(rows: Samples) -> Samples:
    with np.errstate(invalid="ignore"):
        centred = rows - rows.mean(axis=1, keepdims=True)
    sizes = np.sqrt(np.vecdot(centred, centred) / rows.shape[1])
    return np.stack([rows.min(axis=1), rows.max(axis=1), sizes], axis=1)


def _present(piece: Samples) -> Samples:
    return piece[np.isfinite(piece)]


def qualities(
    channels: dict[str, Channel], onset: float, epochs: NDArray[np.intp]
) -> dict[str, Qualities]:
    """Of the electrical channels. Others, such as SpO2, may stand still and be sound."""
    return {
        name: epoch_quality(channel, onset, epochs)
        for name, channel in channels.items()
        if signal_kind(name) != "other" and len(epochs)
    }


def describe_qualities(flags: dict[str, Qualities]) -> list[str]:
    """One warning for the channels with more bad epochs than any night has, or none."""
    faults = []
    for name, own in flags.items():
        counts = Counter(own[own != Quality.GOOD].tolist())
        if counts.total() > _USUAL_BAD_SHARE * len(own):
            kinds = (f"{n} {Quality(flag).name.lower()}" for flag, n in sorted(counts.items()))
            faults.append(f"{name} {', '.join(kinds)}")
    return [f"Epochs of poor signal: {'; '.join(faults)}."] if faults else []
