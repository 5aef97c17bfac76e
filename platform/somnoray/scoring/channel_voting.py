"""Runs a bundle on each choice of channels, and joins the results epoch by epoch."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from somnoray.data.recordings.arousals import by_tick
from somnoray.data.recordings.channel_names import signal_kind
from somnoray.data.recordings.quality import Qualities, Quality, epoch_quality
from somnoray.data.recordings.recording import Recording
from somnoray.models.inference import predict
from somnoray.scoring.bundle import Bundle
from somnoray.scoring.channel_choice import ChannelChoice


@dataclass(frozen=True, eq=False)
class ChannelVote:
    """`probabilities` is (epoch, step, stage) and `arousals` (epoch, tick), with NaN where there is
    no signal. `say` is the number of epochs in which each choice had one."""

    probabilities: NDArray[np.float32]
    arousals: NDArray[np.float32] | None
    quality: Qualities
    say: dict[ChannelChoice, int]


def lead_quality(recording: Recording, choice: ChannelChoice, epochs: int) -> Qualities:
    of_eeg = signal_kind(choice.lead) not in ("emg", "ecg")
    return epoch_quality(recording.channels[choice.lead], 0, np.arange(epochs), of_eeg)


def vote(
    bundle: Bundle, recording: Recording, qualities: dict[ChannelChoice, Qualities], per_epoch: int
) -> ChannelVote:
    """In each epoch, the mean over the best choices: a good signal first, and then no spare."""
    flags = np.stack(list(qualities.values()))
    merit = 4 * (flags == Quality.GOOD) + 2 * (flags < Quality.FLAT)
    merit += np.array([[not choice.spare] for choice in qualities])
    weights = {c: w for c, w in zip(qualities, merit == merit.max(axis=0), strict=True) if w.any()}
    view, epochs = bundle.description.view, np.arange(flags.shape[1])
    groups = dict.fromkeys(group for choice in weights for group in choice.groups)
    viewed = {group: view.of(recording, group, 0, epochs) for group in groups}
    stages, arousals, counted = [], [], []
    for choice, weight in weights.items():
        parts = [viewed[group] for group in choice.groups]
        inputs = np.hstack([part.inputs for part in parts])
        found = predict(bundle.models, [inputs], per_epoch, fast=True)
        counted.append(weight & np.any([part.usable for part in parts], axis=0))
        stages.append(found.probabilities.reshape(len(epochs), per_epoch, -1))
        if found.arousals is not None and bundle.description.arousals:
            arousals.append(by_tick(found.arousals, found.step_seconds, len(epochs)))
    say = {choice: int(one.sum()) for choice, one in zip(weights, counted, strict=True)}
    mean_arousals = _mean(arousals, counted) if arousals else None
    return ChannelVote(_mean(stages, counted), mean_arousals, flags.min(axis=0), say)


def mean_where_known(votes: Sequence[NDArray[np.float32]]) -> NDArray[np.float32]:
    """Of arrays by epoch. One that is NaN in an epoch has no say there."""
    counted = [~np.isnan(vote.reshape(len(vote), -1)[:, 0]) for vote in votes]
    return _mean([np.nan_to_num(vote) for vote in votes], counted)


def _mean(
    votes: Sequence[NDArray[np.float32]], counted: Sequence[NDArray[np.bool_]]
) -> NDArray[np.float32]:
    weights = np.stack(counted).astype(np.float32)
    with np.errstate(invalid="ignore"):
        weights /= weights.sum(axis=0)
    return np.asarray(np.einsum("ve,ve...->e...", weights, np.stack(votes)))
