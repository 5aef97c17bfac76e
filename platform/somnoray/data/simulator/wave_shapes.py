"""The pieces that simulated signals are made of."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import fft

from somnoray.data.simulator.sleep_course import PerSecond

Wave = NDArray[np.float64]
Spectrum = Callable[[Wave], Wave]


@dataclass(frozen=True)
class Timeline:
    """The sample times of one channel, and ways to make waves on them."""

    seconds: int
    rate: float

    @property
    def length(self) -> int:
        return round(self.seconds * self.rate)

    def times(self) -> Wave:
        return np.arange(self.length) / self.rate

    def upsample(self, per_second: PerSecond) -> Wave:
        """Brings one value per second to the sampling rate."""
        if self.rate % 1:
            return np.interp(self.times(), np.arange(self.seconds) + 0.5, per_second)
        # The same straight lines, several times faster.
        edged = np.pad(per_second, 1, mode="edge")
        fractions = np.arange(self.rate) / self.rate
        lines = np.stack([edged[:-1], np.diff(edged)], 1) @ np.stack([fractions**0, fractions])
        return np.asarray(lines.ravel()[int(self.rate) // 2 :][: self.length])

    def noise(self, spectrum: Spectrum, random: Generator) -> Wave:
        """Gaussian noise of unit variance with this amplitude at each frequency."""
        length = fft.next_fast_len(self.length, real=True)
        bins = length // 2 + 1
        # Spectra are smooth, so neighbouring bins share one value.
        shared = max(1, self.seconds // 100)
        hertz = np.arange(0, bins, shared) * self.rate / length
        amplitudes = np.repeat(spectrum(hertz).astype(np.float32), shared)[:bins]
        phases = random.standard_normal(2 * bins, np.float32).view(np.complex64)
        wave = fft.irfft(amplitudes * phases, length)[: self.length]
        return np.asarray(wave / (wave.std() or 1))

    def transients(
        self, per_minute: PerSecond, shape: Callable[[Wave], Wave], span: float, random: Generator
    ) -> Wave:
        """Places a fresh `shape`, a function of time over `span` seconds, at random moments."""
        wave = np.zeros(self.length)
        offsets = np.arange(int(span * self.rate)) / self.rate
        for second in np.flatnonzero(random.random(self.seconds) < per_minute / 60):
            stretch = wave[int((second + random.random()) * self.rate) :][: len(offsets)]
            stretch += shape(offsets)[: len(stretch)]
        return wave


def bell(values: Wave, centre: float, width: float) -> Wave:
    """A Gaussian curve of height 1."""
    return np.asarray(np.exp(-0.5 * np.minimum(((values - centre) / width) ** 2, 100)))


def peak(centre_hz: float, width_hz: float) -> Spectrum:
    """A spectrum with one Gaussian peak."""
    return lambda hertz: bell(hertz, centre_hz, width_hz)


def band(low_hz: float, high_hz: float, order: int = 4) -> Spectrum:
    """The spectrum of a Butterworth band-pass filter."""

    def spectrum(hertz: Wave) -> Wave:
        rise = (hertz / low_hz) ** order
        return np.asarray(rise / np.sqrt((1 + rise**2) * (1 + (hertz / high_hz) ** (2 * order))))

    return spectrum
