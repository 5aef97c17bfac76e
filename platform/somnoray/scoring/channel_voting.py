"""Runs a bundle on each choice of channels, and averages the results epoch by epoch."""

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
    """A bundle's prediction, averaged over its channel choices.

    `probabilities` is (epoch, step, stage) and `arousals` (epoch, tick), with NaN where there is no
    signal. `epochs_used` is the number of epochs to which each choice contributed.
    """

    probabilities: NDArray[np.float32]
    arousals: NDArray[np.float32] | None
    quality: Qualities
    epochs_used: dict[ChannelChoice, int]


def primary_quality(recording: Recording, choice: ChannelChoice, epochs: int) -> Qualities:
    """The signal quality of the choice's primary channel in each epoch."""
    of_eeg = signal_kind(choice.primary) not in ("emg", "ecg")
    return epoch_quality(recording.channels[choice.primary], 0, np.arange(epochs), of_eeg)


def predict_and_vote(
    bundle: Bundle,
    recording: Recording,
    qualities: dict[ChannelChoice, Qualities],
    steps_per_epoch: int,
) -> ChannelVote:
    """Predicts from each choice, and in each epoch averages those with the best signal."""
    best_quality = np.min(list(qualities.values()), axis=0)
    selected = _select_choices(qualities)
    view, epochs = bundle.description.view, np.arange(len(best_quality))
    groups = dict.fromkeys(group for choice in selected for group in choice.groups)
    viewed = {group: view.of(recording, group, 0, epochs) for group in groups}
    stages, arousals, masks = [], [], []
    for choice, is_selected in selected.items():
        parts = [viewed[group] for group in choice.groups]
        inputs = np.hstack([part.inputs for part in parts])
        prediction = predict(bundle.models, [inputs], steps_per_epoch, fast=True)
        masks.append(is_selected & np.any([part.usable for part in parts], axis=0))
        stages.append(prediction.probabilities.reshape(len(epochs), steps_per_epoch, -1))
        if prediction.arousals is not None and bundle.description.arousals:
            arousals.append(by_tick(prediction.arousals, prediction.step_seconds, len(epochs)))
    return ChannelVote(
        probabilities=_masked_mean(stages, masks),
        arousals=_masked_mean(arousals, masks) if arousals else None,
        quality=best_quality,
        epochs_used={choice: int(mask.sum()) for choice, mask in zip(selected, masks, strict=True)},
    )


def _select_choices(
    qualities: dict[ChannelChoice, Qualities],
) -> dict[ChannelChoice, NDArray[np.bool_]]:
    """The epochs in which each choice is among the best. One that never is, is left out.

    A good signal beats a poor one, which beats none. In a tie, a fallback loses.
    """
    flags = np.stack(list(qualities.values()))
    rank = np.select([flags == Quality.GOOD, flags < Quality.FLAT], [0, 1], default=2)
    best = rank == rank.min(axis=0)
    is_fallback = np.array([choice.fallback is not None for choice in qualities])
    needs_no_fallback = best[~is_fallback].any(axis=0)
    best[is_fallback] &= ~needs_no_fallback
    return {choice: mask for choice, mask in zip(qualities, best, strict=True) if mask.any()}


def mean_where_known(votes: Sequence[NDArray[np.float32]]) -> NDArray[np.float32]:
    """The mean of arrays with a row for each epoch, ignoring the rows that are NaN."""
    masks = [~np.isnan(vote.reshape(len(vote), -1)[:, 0]) for vote in votes]
    return _masked_mean([np.nan_to_num(vote) for vote in votes], masks)


def _masked_mean(
    votes: Sequence[NDArray[np.float32]], masks: Sequence[NDArray[np.bool_]]
) -> NDArray[np.float32]:
    weights = np.stack(masks).astype(np.float32)
    with np.errstate(invalid="ignore"):
        weights /= weights.sum(axis=0)
    return np.asarray(np.einsum("ve,ve...->e...", weights, np.stack(votes)))
