"""Losses in two steps: sums over epochs, then a formula on the sums.

Sums can be added across workers or nights, so the loss is that of the whole batch however it was
divided. Unscored epochs count for nothing.
"""

from typing import Protocol

import torch
from torch import Tensor


class Loss(Protocol):
    def sums(self, logits: Tensor, stages: Tensor) -> Tensor: ...

    def from_sums(self, sums: Tensor) -> Tensor: ...


class Dice:
    def sums(self, logits: Tensor, stages: Tensor) -> Tensor:
        truth = _one_hot(stages, logits.shape[-1])
        guess = logits.float().softmax(-1).reshape(truth.shape) * truth.sum(1, keepdim=True)
        return torch.stack([(truth * guess).sum(0), (truth + guess).sum(0)])

    def from_sums(self, sums: Tensor) -> Tensor:
        overlap, size = sums[0], sums[1]
        return 1 - ((2 * overlap + 1) / (size + 1)).mean()


class CrossEntropy:
    def sums(self, logits: Tensor, stages: Tensor) -> Tensor:
        truth = _one_hot(stages, logits.shape[-1])
        surprise = -logits.float().log_softmax(-1).reshape(truth.shape)
        return torch.stack([(truth * surprise).sum(), truth.sum()])

    def from_sums(self, sums: Tensor) -> Tensor:
        return sums[0] / sums[1].clamp(min=1)


def _one_hot(stages: Tensor, classes: int) -> Tensor:
    """An unscored epoch gives a row of zeros."""
    return (stages.reshape(-1, 1) == torch.arange(classes, device=stages.device)).float()


LOSSES: dict[str, Loss] = {"dice": Dice(), "cross-entropy": CrossEntropy()}
