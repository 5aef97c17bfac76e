"""What training and scoring ask of every network."""

import torch
from torch import Tensor, nn

from somnoray.errors import SomnorayError


class Stager(nn.Module):
    """`forward` maps (batch, epoch, *epoch shape) to stage logits (batch, epoch, stage)."""

    @property
    def device(self) -> torch.device:
        return next(self.parameters()).device

    def penalty(self) -> Tensor:
        """The architecture's own regularisation, which is added to the loss."""
        return torch.zeros((), device=self.device)

    def night_logits(self, night: Tensor, per_epoch: int = 1) -> Tensor:
        """Logits (step, stage) for a whole night (epoch, *epoch shape)."""
        if per_epoch != 1:
            raise SomnorayError("This model scores whole epochs only. Leave out the resolution.")
        logits: Tensor = self(night[None])[0]
        return logits
