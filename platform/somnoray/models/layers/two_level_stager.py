"""Networks that encode each epoch alone, and then stage a sequence of those features."""

import torch
from torch import Tensor, nn

from somnoray.models.base import Logits, Stager, refuse_finer_stages
from somnoray.models.layers.sliding_windows import mean_over_windows

_INPUT_VALUES_AT_ONCE = 2**20
_WINDOW_EPOCHS_AT_ONCE = 2048


class TwoLevelStager(Stager):
    """An epoch encoder followed by a sequence model.

    While `takes_features` is set, the inputs are the encoder's cached output.
    """

    encoder: nn.Module
    epoch_head: nn.Module
    takes_features = False

    def stage_sequences(self, features: Tensor, lengths: Tensor | None) -> Tensor:
        """From (batch, epoch, *feature shape) to logits (batch, epoch, stage)."""
        raise NotImplementedError

    def test_stride(self, window: int) -> int:
        """Epochs between the starts of overlapping windows, in testing and scoring."""
        return 1

    def input_values_at_once(self, device: torch.device) -> int:
        """How many input values of a night the encoder takes in one call."""
        return _INPUT_VALUES_AT_ONCE

    def forward(self, inputs: Tensor, lengths: Tensor | None = None) -> Logits:
        features = inputs
        if not self.takes_features:
            features = self.encoder(inputs.flatten(0, 1)).unflatten(0, inputs.shape[:2])
        if self.mode.head == "epoch":
            return Logits(self.epoch_head(features))
        return Logits(self.stage_sequences(features, lengths))

    def night_features(self, night: Tensor) -> Tensor:
        if self.takes_features:
            return night
        at_once = max(1, self.input_values_at_once(night.device) // night[0].numel())
        return torch.cat([self.encoder(chunk) for chunk in night.split(at_once)])

    def night_logits(self, night: Tensor, per_epoch: int = 1, overlap: bool = True) -> Logits:
        """Encodes each epoch once, however many windows it lies in, and stages the night."""
        refuse_finer_stages(per_epoch)
        features = self.night_features(night)
        if self.mode.head == "epoch":
            return Logits(self.epoch_head(features))
        return Logits(self._stage_night(features, overlap))

    def _stage_night(self, features: Tensor, overlap: bool) -> Tensor:
        window = min(self.mode.window or len(features), len(features))
        return mean_over_windows(
            lambda windows: self.stage_sequences(windows, None),
            features,
            window,
            stride=self.test_stride(window) if overlap else window,
            epochs_at_once=_WINDOW_EPOCHS_AT_ONCE,
        )
