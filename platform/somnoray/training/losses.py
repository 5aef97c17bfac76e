"""Losses in two steps: sums over steps, then a formula on the sums.

Sums can be added across workers or nights, so the loss is that of the whole batch however it was
divided. Unscored steps count for nothing.
"""

from functools import lru_cache
from typing import Annotated, Literal, NamedTuple, Self, get_args

import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat, field_validator, model_validator
from torch import Tensor
from torch.nn import functional

from somnoray.common.errors import suggest
from somnoray.common.settings import Settings
from somnoray.common.user_code.registry import by_name
from somnoray.data.recordings.stages import STAGE_NAMES
from somnoray.models.base import STAGES, Logits
from somnoray.training.distributed import WorkerGroup
from somnoray.training.user_loss import Criterion, UserLoss

LossName = Literal["dice", "cross-entropy", "focal"]


class Targets(NamedTuple):
    """The labels of each output step.

    `stages` is one-hot (..., step, stage), with all zeros where unscored. `arousals` is
    (..., step), with -1 where unknown.
    """

    stages: Tensor
    arousals: Tensor


class LossSettings(Settings):
    """The loss of a training phase."""

    loss: Annotated[LossName | UserLoss, by_name(get_args(LossName), UserLoss)] = "dice"
    """The loss on the stages. `dice` is one minus the stages' mean soft Dice score, as in U-Time.
    `cross-entropy` is the usual one, and `focal` is cross-entropy that counts easy epochs less. Or
    name [your own](own-code.md#losses). It is taken over the windows of all workers together, once
    for each `accumulate` part."""
    stage_weights: dict[str, PositiveFloat] = Field(default_factory=dict)
    """How much a stage counts in a shipped loss, such as `{N1: 1.6, N3: 1.5}`. A stage that is
    not named has the weight 1."""
    label_smoothing: Annotated[float, Field(ge=0, lt=1)] = 0
    """The share of each label that is spread evenly over the five stages."""
    focal_gamma: Annotated[float, Field(ge=1)] = 2
    """The exponent of the `focal` loss. The larger it is, the less easy epochs count."""
    arousal_weight: NonNegativeFloat = 1
    """For a model that also finds arousals, the weight with which their binary cross-entropy is
    added to the loss."""

    @field_validator("stage_weights")
    @classmethod
    def _check_stage_names(cls, weights: dict[str, float]) -> dict[str, float]:
        for name in weights.keys() - set(STAGE_NAMES):
            raise ValueError(f"'{name}' is no stage. {suggest(name, STAGE_NAMES)}")
        return weights

    @model_validator(mode="after")
    def _nothing_is_ignored(self) -> Self:
        for key in ("stage_weights", "label_smoothing") if isinstance(self.loss, UserLoss) else ():
            if getattr(self, key):
                raise ValueError(
                    f"{key} is for the shipped losses. Remove it, or make it a key of yours."
                )
        return self

    def loss_sums(
        self, logits: Logits, targets: Targets, criterion: Criterion | None = None
    ) -> Tensor:
        """The loss's numerators and denominators as two rows, with a column per stage.

        Arousals add one more. A user's `criterion` counts as much as it has scored steps.
        """
        if criterion:
            labels = targets.stages.reshape(-1, *targets.stages.shape[-2:])
            loss = criterion(logits.stages.float().reshape(labels.shape), labels)
            counts = labels.sum(dim=(0, 1))
            stage_sums = torch.stack([loss * counts, counts])
        else:
            stage_sums = self._stage_sums(logits.stages, targets.stages)
        if logits.arousals is None:
            return stage_sums
        known = (targets.arousals >= 0).float()
        arousal_cross_entropy = functional.binary_cross_entropy_with_logits(
            logits.arousals.float(), targets.arousals * known, known, reduction="sum"
        )
        arousal_sums = torch.stack([arousal_cross_entropy, known.sum()])
        return torch.cat([stage_sums, arousal_sums[:, None]], dim=1)

    def loss_from(self, sums: Tensor) -> Tensor:
        """The loss, from `loss_sums` or a total of them."""
        if sums.shape[1] == STAGES:
            return self._stage_loss(sums)
        arousals = self.arousal_weight * sums[0, STAGES] / sums[1, STAGES].clamp(min=1)
        return self._stage_loss(sums[:, :STAGES]) + arousals

    def _stage_loss(self, sums: Tensor) -> Tensor:
        numerators, denominators = sums.unbind()
        stage_weights = tuple(self.stage_weights.get(name, 1) for name in STAGE_NAMES)
        weights = _constant(stage_weights, sums.dtype, sums.device)
        if self.loss == "dice":
            weighted_dice = weights * (2 * numerators + 1) / (denominators + 1)
            return 1 - weighted_dice.sum() / weights.sum()
        total_weight = (weights * denominators).sum().clamp(min=1e-6)
        return (weights * numerators).sum() / total_weight

    def _stage_sums(self, logits: Tensor, labels: Tensor) -> Tensor:
        truth = labels.reshape(-1, STAGES)
        scored = truth.sum(dim=1, keepdim=True)
        if self.label_smoothing:
            truth = truth.lerp(scored.expand_as(truth) / STAGES, self.label_smoothing)
        log_predicted = logits.float().log_softmax(dim=-1).reshape(truth.shape)
        if self.loss == "dice":
            predicted = log_predicted.exp() * scored
            rows = [truth * predicted, truth + predicted]
        else:
            focal_weight = (
                (1 - log_predicted.exp()) ** self.focal_gamma if self.loss == "focal" else 1
            )
            rows = [-truth * focal_weight * log_predicted, truth]
        return torch.stack([row.sum(dim=0) for row in rows])


@lru_cache
def _constant(values: tuple[float, ...], dtype: torch.dtype, device: torch.device) -> Tensor:
    """Made once, since a copy to a GPU waits for all that the GPU has yet to do."""
    return torch.tensor(values, dtype=dtype, device=device)


class Loss:
    """A phase's loss, as one worker computes it."""

    def __init__(self, settings: LossSettings, workers: WorkerGroup) -> None:
        self.settings, self._workers = settings, workers
        named = settings.loss
        self._criterion = named.build(workers.device) if isinstance(named, UserLoss) else None

    def sums(self, logits: Logits, targets: Targets) -> Tensor:
        return self.settings.loss_sums(logits, targets, self._criterion)

    def of_batch(self, logits: Logits, targets: Targets) -> Tensor:
        """The loss of all workers' windows."""
        if not self._criterion:
            return self.settings.loss_from(self._workers.all_reduce(self.sums(logits, targets)))
        # A user's loss need not be made of sums, so each worker computes it over all windows.
        shares = [logits.stages.float(), targets.stages]
        if logits.arousals is not None:
            shares += [logits.arousals.float(), targets.arousals + 1]  # Padding becomes unknown.
        stage_logits, stages, *arousals = self._workers.concatenate(shares)
        if arousals:
            logits, targets = Logits(stage_logits, arousals[0]), Targets(stages, arousals[1] - 1)
        else:
            logits, targets = Logits(stage_logits), targets._replace(stages=stages)
        return self.settings.loss_from(self.sums(logits, targets))
