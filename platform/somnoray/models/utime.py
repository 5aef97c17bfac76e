"""U-Time (Perslev et al. 2019): a U-Net that scores every sample, then pools the scores."""

import math
from typing import Annotated, Self

import torch
from pydantic import Field, NonNegativeFloat
from torch import Tensor, nn
from torch.nn import functional

from somnoray.models.base import STAGES, Architecture, Kernel, Momentum, Stager, Width
from somnoray.models.layers.keras_defaults import SameConv, UpConv, batch_norm
from somnoray.models.layers.per_sample_stager import PerSampleStager
from somnoray.models.layers.tiled_signal import TiledSignal


class UTimeSettings(Architecture):
    """U-Time, a U-Net over the waveform. The defaults are the published sizes."""

    title = "U-Time (Perslev et al. 2019)"

    filters: Width = 16
    """Filters in the first level of the U-Net. Each deeper level has twice as many."""
    pools: Annotated[tuple[Kernel, ...], Field(min_length=1, max_length=6)] = (10, 8, 6, 4)
    """The max-pooling factor of each encoder level. The length of the list is the number of
    levels."""
    kernel: Kernel = 5
    """Kernel size of the convolutions in the encoder, the bottom and the decoder."""
    dilation: Kernel = 2
    """Dilation of the encoder's convolutions. No others are dilated."""
    classifier_kernel: Kernel = 1
    """Kernel size, in epochs, of the last convolution, which gives the stages. A kernel of 3 gives
    the 1,187,589 parameters that are sometimes quoted."""
    classifier_l2: NonNegativeFloat = 1e-5
    """Strength of the L2 penalty on the weights of that last convolution."""
    batch_norm_momentum: Momentum = 0.01
    """How far each batch moves the running statistics of a batch norm, as PyTorch counts it. The
    default matches Keras's."""

    def build(self, epoch_shape: tuple[int, ...]) -> Stager:
        return UTime(self, channels=epoch_shape[0])

    def shrunk(self) -> Self:
        # A short run ends before statistics with the published momentum have settled.
        return self.changed(filters=min(self.filters, 8), batch_norm_momentum=0.1)


class UTime(PerSampleStager):
    """A U-Net with dilated convolutions, and a classifier on its pooled scores."""

    suits_bfloat16 = True
    classifier: SameConv

    def __init__(self, settings: UTimeSettings, channels: int) -> None:
        super().__init__()
        self.settings = settings
        widths = [settings.filters * 2**level for level in range(len(settings.pools) + 1)]
        self.encoder = nn.ModuleList(
            self._block(inputs, width, settings.dilation)
            for inputs, width in zip([channels, *widths], widths[:-1], strict=False)
        )
        self.bottom = self._block(widths[-2], widths[-1])
        decoder_levels = list(zip(widths, settings.pools, strict=False))[::-1]
        self.upsamplers = nn.ModuleList(
            self._unit(UpConv(2 * width, width, pool)) for width, pool in decoder_levels
        )
        self.decoder = nn.ModuleList(self._block(2 * width, width) for width, _ in decoder_levels)
        self.dense_scores = SameConv(widths[0], STAGES, 1)
        self.classifier = SameConv(STAGES, STAGES, settings.classifier_kernel)

    def _unit(self, convolution: SameConv) -> nn.Module:
        norm = batch_norm(convolution.out_channels, self.settings.batch_norm_momentum)
        return nn.Sequential(convolution, nn.ReLU(), norm)

    def _block(self, inputs: int, filters: int, dilation: int = 1) -> nn.Module:
        return nn.Sequential(
            self._unit(SameConv(inputs, filters, self.settings.kernel, dilation)),
            self._unit(SameConv(filters, filters, self.settings.kernel, dilation)),
        )

    def penalty(self) -> Tensor:
        return self.settings.classifier_l2 * self.classifier.weight.square().sum()

    def score_samples(self, signal: Tensor) -> Tensor:
        length = signal.shape[-1]
        shortest = math.prod(self.settings.pools)
        padded = functional.pad(signal, (0, shortest - length)) if length < shortest else signal
        features, skips = TiledSignal.wrap(self, padded), list[TiledSignal]()
        for block, pool in zip(self.encoder, self.settings.pools, strict=True):
            skip = features.through(block)
            # The first level is cheaper to compute twice than to write to memory.
            skips.append(skip.materialised() if skips else skip)
            features = skips[-1].pooled(pool, pool).materialised()
        features = features.through(self.bottom)
        crops_done = 0
        for upsampler, block in zip(self.upsamplers, self.decoder, strict=True):
            features = features.materialised().through(upsampler)
            surplus = skips[-1].length - features.length
            # The odd sample comes off the end and off the start in turn, from crop to crop.
            start = (surplus + 1) // 2 if crops_done % 2 else surplus // 2
            if surplus > 0:
                crops_done += 1
            features = skips.pop().cropped(start, features.length).joined(features).through(block)
        scores = features.through(self.dense_scores).mapped(torch.tanh).to_tensor()[..., :length]
        deficit = length - scores.shape[-1]
        return functional.pad(scores, (deficit // 2, deficit - deficit // 2)) if deficit else scores
