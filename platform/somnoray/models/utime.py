"""U-Time (Perslev et al. 2019): a U-Net that scores every sample, then pools the scores."""

import math
from typing import Annotated, Self

import torch
from pydantic import Field, NonNegativeFloat
from torch import Tensor, nn
from torch.nn import functional

from somnoray.models.keras_layers import SameConv, batch_norm
from somnoray.models.sample_scoring import SampleScoringStager
from somnoray.models.stager import STAGES, Architecture, Kernel, Momentum, Stager, Width


class UTimeSettings(Architecture):
    title = "U-Time (Perslev et al. 2019)"

    filters: Width = 16
    pools: Annotated[tuple[Kernel, ...], Field(min_length=1, max_length=6)] = (10, 8, 6, 4)
    kernel: Kernel = 5
    dilation: Kernel = 2
    classifier_kernel: Kernel = 1
    classifier_l2: NonNegativeFloat = 1e-5
    batch_norm_momentum: Momentum = 0.01

    def build(self, epoch_shape: tuple[int, ...]) -> Stager:
        return UTime(self, channels=epoch_shape[0])

    def shrunk(self) -> Self:
        # A short run ends before statistics with the published momentum have settled.
        return self.changed(filters=min(self.filters, 8), batch_norm_momentum=0.1)


class UTime(SampleScoringStager):
    classifier: SameConv

    def __init__(self, settings: UTimeSettings, channels: int) -> None:
        super().__init__()
        self.settings = settings
        widths = [settings.filters * 2**level for level in range(len(settings.pools) + 1)]
        self.encoder = nn.ModuleList(
            self._pair(inputs, width, settings.dilation)
            for inputs, width in zip([channels, *widths], widths[:-1], strict=False)
        )
        self.bottom = self._pair(widths[-2], widths[-1])
        rising = list(zip(widths, settings.pools, strict=False))[::-1]
        self.upsamplers = nn.ModuleList(self._unit(2 * width, width, k) for width, k in rising)
        self.decoder = nn.ModuleList(self._pair(2 * width, width) for width, _ in rising)
        self.dense_scores = SameConv(widths[0], STAGES, 1)
        self.classifier = SameConv(STAGES, STAGES, settings.classifier_kernel)

    def _unit(self, inputs: int, filters: int, kernel: int, dilation: int = 1) -> nn.Module:
        return nn.Sequential(
            SameConv(inputs, filters, kernel, dilation),
            nn.ReLU(inplace=True),
            batch_norm(filters, self.settings.batch_norm_momentum),
        )

    def _pair(self, inputs: int, filters: int, dilation: int = 1) -> nn.Module:
        return nn.Sequential(
            self._unit(inputs, filters, self.settings.kernel, dilation),
            self._unit(filters, filters, self.settings.kernel, dilation),
        )

    def penalty(self) -> Tensor:
        return self.settings.classifier_l2 * self.classifier.weight.square().sum()

    def score_samples(self, signal: Tensor) -> Tensor:
        length = signal.shape[-1]
        shortest = math.prod(self.settings.pools)
        features = functional.pad(signal, (0, shortest - length)) if length < shortest else signal
        skips = []
        for block, pool in zip(self.encoder, self.settings.pools, strict=True):
            skips.append(block(features))
            features = functional.max_pool1d(skips[-1], pool)
        features = self.bottom(features)
        crops_done = 0
        rising = zip(self.upsamplers, self.decoder, reversed(self.settings.pools), strict=True)
        for upsampler, block, pool in rising:
            features = upsampler(features.repeat_interleave(pool, dim=2))
            surplus = skips[-1].shape[-1] - features.shape[-1]
            # The odd sample comes off the end and off the start in turn, from crop to crop.
            start = surplus // 2 + (surplus % 2) * (crops_done % 2)
            crops_done += surplus > 0
            features = block(
                torch.cat([skips.pop().narrow(2, start, features.shape[-1]), features], 1)
            )
        scores = torch.tanh(self.dense_scores(features))[..., :length]
        deficit = length - scores.shape[-1]
        return functional.pad(scores, (deficit // 2, deficit - deficit // 2))
