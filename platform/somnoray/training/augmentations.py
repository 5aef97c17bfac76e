"""Random changes to a batch, made in place. Inputs are (window, epoch, channel, ...)."""

import math
from collections.abc import Callable
from typing import Annotated, Literal, NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from numpy.typing import NDArray
from torch import Tensor

from somnoray.common.user_code.registry import by_name
from somnoray.data.recordings.band_power import BANDS_HZ
from somnoray.data.recordings.page_images import PAGE_SIDE
from somnoray.data.store.view_cache import Inputs
from somnoray.data.views.band_power import SHARE_OFFSET
from somnoray.data.views.page import band_rows
from somnoray.training.user_augmentation import Augment, UserAugmentation

AugmentationName = Literal[
    "gain", "erase-span", "drop-channel", "line-out", "line-mix", "device", "stage-shares"
]
_Stages = NDArray[np.float32]
_WINDOW_PROBABILITY = 0.1
_NOISE_SD = 0.01
_LINE_ROWS = 20
_TILT_SD = 0.2
_SHIFT_SD = 0.1


def _gain(inputs: Inputs, stages: _Stages, random: Generator) -> None:
    inputs *= random.uniform(0.9, 1.1, (len(inputs), 1, 1, 1)).astype(np.float32)


def _erase_span(inputs: Inputs, stages: _Stages, random: Generator) -> None:
    for window in _random_windows(inputs, random):
        epochs, channels, samples = window.shape
        share = math.exp(random.uniform(math.log(0.001), math.log(0.33)))
        span = random.integers(epochs * samples) + np.arange(round(share * epochs * samples))
        epoch, sample = np.divmod(span % (epochs * samples), samples)
        window[epoch, :, sample] = random.normal(window.mean(), _NOISE_SD, (len(span), channels))


def _drop_channel(inputs: Inputs, stages: _Stages, random: Generator) -> None:
    """Replaces one channel with noise, unless it is the only one."""
    if inputs.shape[2] <= 1:
        return
    for window in _random_windows(inputs, random):
        channel = window[:, random.integers(window.shape[1])]
        channel[:] = random.normal(channel.mean(), _NOISE_SD, channel.shape)


def _line_out(inputs: Inputs, stages: _Stages, random: Generator) -> None:
    size = inputs.shape[-2]
    half_height = round(_LINE_ROWS / 2 * size / PAGE_SIDE)
    for image in np.ndindex(inputs.shape[:2]):
        row = random.integers(size + 1)
        inputs[image][:, max(0, row - half_height) : row + half_height] = 0


def _line_mix(inputs: Inputs, stages: _Stages, random: Generator) -> None:
    bands, partners = band_rows(inputs.shape[-2]), random.permutation(len(inputs))
    rows = bands[random.integers(len(bands))]
    inputs[..., rows, :] = inputs[..., rows, :][partners]
    stages += (rows.stop - rows.start) / inputs.shape[-2] * (stages[partners] - stages)


def _device(inputs: Inputs, stages: _Stages, random: Generator) -> None:
    """Tilts the spectrum like another amplifier, and shifts the scales like another night."""
    shares, relative = np.split(inputs, [len(BANDS_HZ)], axis=-1)
    shape = (len(inputs), 1, inputs.shape[2])
    slope = random.normal(0, _TILT_SD, (*shape, 1)) * np.linspace(-1, 1, len(BANDS_HZ))
    shares += random.normal(slope, _TILT_SD)
    shares -= np.logaddexp.reduce(shares, axis=-1, keepdims=True) - SHARE_OFFSET
    scale, shift = random.normal(0, _SHIFT_SD, (2, *shape, relative.shape[-1]))
    relative[:] = relative * np.exp(scale) + shift


def _stage_shares(inputs: Inputs, stages: _Stages, random: Generator) -> None:
    """Moves the night's percentiles towards the window's, as another mix of stages would."""
    _, centred, scaled = np.split(inputs, 3, axis=-1)
    lower, median, upper = np.percentile(scaled, [25, 50, 75], axis=1, keepdims=True)
    strength = random.random((len(inputs), 1, 1, 1))
    centred -= strength * np.median(centred, axis=1, keepdims=True)
    scaled[:] = (scaled - strength * median) / (1 + strength * (np.maximum(upper - lower, 0.2) - 1))


def _random_windows(inputs: Inputs, random: Generator) -> list[Inputs]:
    return [inputs[row] for row in np.flatnonzero(random.random(len(inputs)) < _WINDOW_PROBABILITY)]


class Augmentation(NamedTuple):
    """An augmentation and the name of the view that it is for."""

    view: str
    apply: Callable[[Inputs, _Stages, Generator], None]

    def on_tensors(
        self, inputs: Tensor, stages: Tensor, random: Generator
    ) -> tuple[Tensor, Tensor]:
        inputs, stages = inputs.cpu().contiguous(), stages.cpu().contiguous()
        self.apply(inputs.numpy(), stages.numpy(), random)
        return inputs, stages


AUGMENTATIONS: dict[AugmentationName, Augmentation] = {
    "gain": Augmentation("waveform", _gain),
    "erase-span": Augmentation("waveform", _erase_span),
    "drop-channel": Augmentation("waveform", _drop_channel),
    "line-out": Augmentation("page", _line_out),
    "line-mix": Augmentation("page", _line_mix),
    "device": Augmentation("band-power", _device),
    "stage-shares": Augmentation("band-power", _stage_shares),
}
AnyAugmentation = Annotated[
    AugmentationName | UserAugmentation, by_name(tuple(AUGMENTATIONS), UserAugmentation)
]


def build_augmentation(named: AnyAugmentation, device: torch.device) -> Augment:
    if isinstance(named, UserAugmentation):
        return named.build(device)
    return AUGMENTATIONS[named].on_tensors
