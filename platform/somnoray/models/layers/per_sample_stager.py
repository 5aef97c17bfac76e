"""Networks that score every sample and pool the scores, so that stages can be had more finely."""

from contextlib import nullcontext

import torch
from torch import Tensor, nn

from somnoray.common.errors import SomnorayError
from somnoray.models.base import Logits, Stager

_SAMPLES_AT_ONCE = 2**17


class PerSampleStager(Stager):
    """Averages per-sample scores over each epoch, or each part of one, and classifies the means."""

    classifier: nn.Module

    def score_samples(self, signal: Tensor) -> Tensor:
        """From (batch, channel, sample) to (batch, score, sample)."""
        raise NotImplementedError

    def forward(self, inputs: Tensor, lengths: Tensor | None = None, per_epoch: int = 1) -> Logits:
        scores = self.score_samples(inputs.transpose(1, 2).flatten(2))
        segments = scores.unflatten(2, (-1, inputs.shape[-1] // per_epoch))
        # In parts, since a mean in a wider type first copies all that it is given.
        parts = segments.split(max(1, _SAMPLES_AT_ONCE // segments.shape[3]), dim=2)
        # Rounding errors average out over the samples, unless the mean is rounded in its turn.
        is_mixed = scores.dtype != inputs.dtype
        with torch.autocast(scores.device.type, enabled=False) if is_mixed else nullcontext():
            means = torch.cat([part.mean(3, dtype=inputs.dtype) for part in parts], dim=2)
            return Logits(self.classifier(means).transpose(1, 2))

    def night_logits(self, night: Tensor, per_epoch: int = 1, overlap: bool = True) -> Logits:
        samples = night.shape[-1]
        if samples % per_epoch:
            raise SomnorayError(
                f"This model cannot give {per_epoch} stages an epoch: that does not divide its "
                f"{samples} samples. Choose another resolution, such as 1, 5 or 10 s."
            )
        return Logits(self(night[None], per_epoch=per_epoch).stages[0])
