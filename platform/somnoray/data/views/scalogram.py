"""Each epoch as an image of its continuous transform by the analytic Morse wavelet."""

import math
from collections.abc import Sequence
from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from somnoray.data.recordings.recording import Recording, Samples
from somnoray.data.recordings.stages import EPOCH_SECONDS
from somnoray.data.views.base import Epochs, View, ViewOutput
from somnoray.data.views.waveform import Waveform

LEVELS = 128
_EPOCHS_AT_ONCE = 32
# Below this share of its peak, a wavelet's response is left out.
_NEGLIGIBLE = 1e-3
_Floats = NDArray[np.floating]


class Scalogram(View):
    """Each epoch as an image of wavelet magnitudes from 0 to 127, with high frequencies on top."""

    dtype = "|u1"

    name: str = "scalogram"
    """The `scalogram` view gives the model an image of each epoch's Morse wavelet transform.
    Magnitudes are scaled within each epoch, and the model colours them with the jet colour map."""
    size: Annotated[int, Field(ge=16, le=1024)] = 224
    """Height and width of the image, in pixels."""
    rate: Annotated[int, Field(ge=1, le=1024)] = 100
    """The rate in Hz to which the signal is resampled before the transform."""
    low_hz: Annotated[float, Field(ge=0.1)] = 0.3
    """The lowest frequency, at the bottom of the image."""
    high_hz: float = 35
    """The highest frequency, at the top. It must be an octave or more above `low_hz`, and below
    half of `rate`."""
    voices: Annotated[int, Field(ge=1, le=48)] = 10
    """Wavelets in each octave. The default is MATLAB's."""
    gamma: Annotated[float, Field(ge=1, le=10)] = 3
    """The Morse wavelet's symmetry parameter. The default is MATLAB's."""
    beta: Annotated[float, Field(ge=1, le=100)] = 20
    """The Morse wavelet's decay parameter: a larger one is sharper in frequency and less sharp in
    time. The default is MATLAB's."""

    @model_validator(mode="after")
    def _check_frequency_range(self) -> Self:
        if not 2 * self.low_hz <= self.high_hz < self.rate / 2:
            raise ValueError("high_hz must be an octave or more above low_hz, and below rate / 2.")
        return self

    @property
    def frequencies(self) -> _Floats:
        count = math.floor(self.voices * math.log2(self.high_hz / self.low_hz)) + 1
        return self.high_hz / 2 ** (np.arange(count) / self.voices)

    def epoch_shape(self, channels: int) -> tuple[int, ...]:
        return (channels, self.size, self.size)

    def shrunk(self) -> Self:
        return self.changed(size=min(self.size, 32))

    def of(
        self, recording: Recording, names: Sequence[str], onset: float, epochs: Epochs
    ) -> ViewOutput:
        waves = Waveform(rate=self.rate, artefact_iqrs=None).of(recording, names, onset, epochs)
        signals = waves.inputs.reshape(-1, EPOCH_SECONDS * self.rate)
        images = np.empty((len(signals), self.size, self.size), np.uint8)
        to_rows = _resize_matrix(len(self.frequencies), self.size)
        for first in range(0, len(signals), _EPOCHS_AT_ONCE):
            image = to_rows @ self.magnitudes(signals[first : first + _EPOCHS_AT_ONCE])
            image -= image.min(axis=(1, 2), keepdims=True)
            image *= (LEVELS - 1e-3) / np.maximum(image.max(axis=(1, 2), keepdims=True), 1e-30)
            images[first : first + _EPOCHS_AT_ONCE] = image
        return ViewOutput(images.reshape(len(epochs), *self.epoch_shape(len(names))), waves.usable)

    def magnitudes(self, signals: Samples) -> Samples:
        """The wavelet magnitudes (epoch, frequency, column), averaged over each column's time.

        A wavelet covers few bins of the spectrum. Transforming back only those gives the same
        magnitudes at fewer time points, which is all that the image has room for.
        """
        from scipy import fft

        spectra = fft.rfft(np.concatenate([signals, signals[:, ::-1]], axis=1), norm="forward")
        magnitudes = np.empty((len(signals), len(self.frequencies), self.size), np.float32)
        for row, (first, response) in enumerate(_responses(self)):
            points_per_column = math.ceil(len(response) / (2 * self.size))
            length = 2 * self.size * points_per_column
            # Half a step on, so that the points lie evenly within their column.
            centring = np.exp(1j * np.pi * np.arange(len(response), dtype=np.float32) / length)
            band = spectra[:, first : first + len(response)] * (response * centring)
            analytic = fft.ifft(band, length, norm="forward", overwrite_x=True)[:, : length // 2]
            mean = np.full(points_per_column, 1 / points_per_column, np.float32)
            by_column = np.abs(analytic).reshape(len(signals), self.size, points_per_column)
            magnitudes[:, row] = by_column @ mean
        return magnitudes


def _responses(view: Scalogram) -> list[tuple[int, Samples]]:
    """Each wavelet's first bin and its response from there, which peaks at 2."""
    hertz = np.arange(1, EPOCH_SECONDS * view.rate + 1) / (2 * EPOCH_SECONDS)
    ratio = hertz / view.frequencies[:, None]
    shapes = np.exp(view.beta * np.log(ratio) - view.beta / view.gamma * (ratio**view.gamma - 1))
    extents = [np.flatnonzero(shape > _NEGLIGIBLE * shape.max()) for shape in shapes]
    return [
        (int(extent[0]) + 1, 2 * shape[extent].astype(np.float32))
        for shape, extent in zip(shapes, extents, strict=True)
    ]


def _resize_matrix(before: int, after: int) -> Samples:
    """The matrix of a bilinear resize, which also smooths when it shrinks."""
    centres = (np.arange(after)[:, None] + 0.5) * before / after - 0.5
    weights = np.maximum(0, 1 - np.abs(np.arange(before) - centres) / max(1, before / after))
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)
