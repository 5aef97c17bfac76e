"""Random changes to a batch, made in place. Inputs are (window, epoch, channel, ...)."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from somnoray.data.recordings.band_power import BANDS_HZ
from somnoray.data.recordings.page_images import PAGE_SIDE
from somnoray.data.store.view_cache import Inputs
from somnoray.data.views.band_power import SHARE_OFFSET
from somnoray.data.views.page import band_rows

AugmentationName = Literal[
    "gain", "erase-span", "drop-channel", "line-out", "line-mix", "device", "stage-shares"
]
_Stages = NDArray[np.float32]
_CHANCE = 0.1
_NOISE = 0.01
_LINE_ROWS = 20
_TILT = 0.2
_SHIFT = 0.1


def _gain(inputs: Inputs, stages: _Stages, random: Generator) -> None:
    inputs *= random.uniform(0.9, 1.1, (len(inputs), 1, 1, 1)).astype(np.float32)


def _erase_span(inputs: Inputs, stages: _Stages, random: Generator) -> None:
    for window in _some(inputs, random):
        epochs, channels, samples = window.shape
        share = math.exp(random.uniform(math.log(0.001), math.log(0.33)))
        span = random.integers(epochs * samples) + np.arange(round(share * epochs * samples))
        epoch, sample = np.divmod(span % (epochs * samples), samples)
        window[epoch, :, sample] = random.normal(window.mean(), _NOISE, (len(span), channels))


def _drop_channel(inputs: Inputs, stages: _Stages, random: Generator) -> None:
    """A lone channel is never dropped: nothing would be left to stage."""
    for window in _some(inputs, random) if inputs.shape[2] > 1 else ():
        channel = window[:, random.integers(window.shape[1])]
        channel[:] = random.normal(channel.mean(), _NOISE, channel.shape)


def _line_out(inputs: Inputs, stages: _Stages, random: Generator) -> None:
    size = inputs.shape[-2]
    reach = round(_LINE_ROWS / 2 * size / PAGE_SIDE)
    for image in np.ndindex(inputs.shape[:2]):
        row = random.integers(size + 1)
        inputs[image][:, max(0, row - reach) : row + reach] = 0


def _line_mix(inputs: Inputs, stages: _Stages, random: Generator) -> None:
    bands, partners = band_rows(inputs.shape[-2]), random.permutation(len(inputs))
    rows = bands[random.integers(len(bands))]
    inputs[..., rows, :] = inputs[..., rows, :][partners]
    stages += (rows.stop - rows.start) / inputs.shape[-2] * (stages[partners] - stages)


def _device(inputs: Inputs, stages: _Stages, random: Generator) -> None:
    """Another amplifier or montage tilts the spectrum, and another night shifts the percentiles."""
    shares, relative = np.split(inputs, [len(BANDS_HZ)], axis=-1)
    each = (len(inputs), 1, inputs.shape[2])
    slope = random.normal(0, _TILT, (*each, 1)) * np.linspace(-1, 1, len(BANDS_HZ))
    shares += random.normal(slope, _TILT)
    shares -= np.logaddexp.reduce(shares, axis=-1, keepdims=True) - SHARE_OFFSET
    scale, shift = random.normal(0, _SHIFT, (2, *each, relative.shape[-1]))
    relative[:] = relative * np.exp(scale) + shift


def _stage_shares(inputs: Inputs, stages: _Stages, random: Generator) -> None:
    """A night with other shares of the stages has other percentiles, as each window has."""
    _, centred, scaled = np.split(inputs, 3, axis=-1)
    lower, median, upper = np.percentile(scaled, [25, 50, 75], axis=1, keepdims=True)
    way = random.random((len(inputs), 1, 1, 1))
    centred -= way * np.median(centred, axis=1, keepdims=True)
    scaled[:] = (scaled - way * median) / (1 + way * (np.maximum(upper - lower, 0.2) - 1))


def _some(inputs: Inputs, random: Generator) -> list[Inputs]:
    return [inputs[at] for at in np.flatnonzero(random.random(len(inputs)) < _CHANCE)]


class Augmentation(NamedTuple):
    view: str
    apply: Callable[[Inputs, _Stages, Generator], None]


AUGMENTATIONS: dict[AugmentationName, Augmentation] = {
    "gain": Augmentation("waveform", _gain),
    "erase-span": Augmentation("waveform", _erase_span),
    "drop-channel": Augmentation("waveform", _drop_channel),
    "line-out": Augmentation("page", _line_out),
    "line-mix": Augmentation("page", _line_mix),
    "device": Augmentation("band-power", _device),
    "stage-shares": Augmentation("band-power", _stage_shares),
}
