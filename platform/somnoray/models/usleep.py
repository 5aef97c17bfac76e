"""U-Sleep (Perslev et al. 2021): U-Time made twelve levels deep, for any EEG with any EOG."""

from itertools import pairwise
from typing import Annotated, Self

import torch
from pydantic import Field
from torch import Tensor, nn

from somnoray.models.base import STAGES, Architecture, Kernel, Momentum, Stager, Width
from somnoray.models.layers import time_major
from somnoray.models.layers.keras_defaults import SameConv, UpConv, batch_norm
from somnoray.models.layers.per_sample_stager import PerSampleStager

_FILTERS = (6, 9, 11, 15, 20, 28, 40, 55, 77, 108, 152, 214, 302)


class USleepSettings(Architecture):
    """U-Sleep, a deep U-Net over an EEG and an EOG. The defaults are the published sizes."""

    title = "U-Sleep (Perslev et al. 2021)"

    filters: Annotated[tuple[Width, ...], Field(min_length=2, max_length=17)] = _FILTERS
    """Filters in each level of the U-Net, and as the last entry those of its bottom. The published
    network has twelve levels, each of which halves the length."""
    kernel: Kernel = 9
    """Kernel size of the convolutions in the encoder, the bottom and the decoder."""
    batch_norm_momentum: Momentum = 0.01
    """How far each batch moves the running statistics of a batch norm, as PyTorch counts it. The
    default matches Keras's."""

    def build(self, epoch_shape: tuple[int, ...]) -> Stager:
        return USleep(self, channels=epoch_shape[0])

    def shrunk(self) -> Self:
        filters = tuple(min(count, 24) for count in self.filters[:9])
        return self.changed(filters=filters, batch_norm_momentum=0.1)


class USleep(PerSampleStager):
    """A U-Net whose every level halves the length, and a classifier on its pooled scores."""

    def __init__(self, settings: USleepSettings, channels: int) -> None:
        super().__init__()

        def unit(inputs: int, filters: int, *, upsamples: bool = False) -> nn.Module:
            layer = (
                UpConv(inputs, filters, 2)
                if upsamples
                else SameConv(inputs, filters, settings.kernel)
            )
            norm = batch_norm(filters, settings.batch_norm_momentum)
            return nn.Sequential(layer, nn.ELU(), norm)

        widths = settings.filters
        self.encoder = nn.ModuleList(unit(*pair) for pair in pairwise([channels, *widths[:-1]]))
        self.bottom = unit(*widths[-2:])
        self.upsamplers = nn.ModuleList(
            unit(*pair, upsamples=True) for pair in pairwise(widths[::-1])
        )
        self.decoder = nn.ModuleList(unit(2 * width, width) for width in widths[-2::-1])
        self.dense_scores = SameConv(widths[0], widths[0], 1)
        self.classifier = nn.Sequential(
            SameConv(widths[0], STAGES, 1), nn.ELU(), SameConv(STAGES, STAGES, 1)
        )

    def score_samples(self, signal: Tensor) -> Tensor:
        features, skips = signal, []
        for block in self.encoder:
            features = block(features)
            skips.append(time_major.pad(features, 1, 0) if features.shape[-1] % 2 else features)
            features = time_major.max_pool(skips[-1], 2)
        features = self.bottom(features)
        for upsampler, block in zip(self.upsamplers, self.decoder, strict=True):
            features = _cropped(upsampler(features), skips[-1])
            features = block(time_major.join(skips.pop(), features))
        return _cropped(torch.tanh(self.dense_scores(features)), signal)


def _cropped(features: Tensor, like: Tensor) -> Tensor:
    """Crops the centre to the length of `like`. An odd sample comes off the front."""
    return time_major.crop(features, (features.shape[-1] - like.shape[-1] + 1) // 2, like.shape[-1])
