"""The signal itself: cleaned, resampled and scaled as U-Time does it."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PositiveFloat
from scipy.signal import resample_poly

from somnoray.recordings.quality import Quality, cut_epochs, epoch_quality
from somnoray.recordings.recording import Channel, Samples
from somnoray.recordings.scoring import EPOCH_SECONDS
from somnoray.settings import Settings
from somnoray.store.view_cache import Inputs

Flags = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Viewed:
    """An epoch is `usable` if any channel has signal, and an `artefact` if one was zeroed."""

    inputs: Inputs
    usable: Flags
    artefact: Flags


class Waveform(Settings):
    # Raise this when the output changes, so that caches are redone.
    revision: ClassVar[int] = 1

    name: Literal["waveform"] = "waveform"
    rate: Annotated[int, Field(ge=1, le=1024)] = 100
    artefact_iqrs: PositiveFloat | None = 20

    def epoch_shape(self, channels: int) -> tuple[int, ...]:
        return (channels, EPOCH_SECONDS * self.rate)

    def compute(
        self, channels: Sequence[Channel], onset: float, epochs: NDArray[np.intp]
    ) -> Viewed:
        """Joins the listed epochs, counted from `onset`, into (epoch, channel, sample)."""
        inputs, usable, artefact = zip(
            *(self._prepare(channel, onset, epochs) for channel in channels), strict=True
        )
        return Viewed(np.stack(inputs, axis=1), np.any(usable, axis=0), np.any(artefact, axis=0))

    def _prepare(
        self, channel: Channel, onset: float, epochs: NDArray[np.intp]
    ) -> tuple[Samples, Flags, Flags]:
        pieces = cut_epochs(channel, onset, epochs)
        usable = epoch_quality(pieces) < Quality.FLAT
        if not usable.any():
            nothing = np.zeros((len(epochs), EPOCH_SECONDS * self.rate), np.float32)
            return nothing, usable, np.zeros_like(usable)
        lengths = np.array([len(piece) for piece in pieces])
        signal = np.concatenate(pieces)
        present = np.repeat(usable, lengths) & np.isfinite(signal)
        median, spread = _median_and_spread(signal[present])
        # The published test takes raw values, which would zero all of a DC-coupled recording.
        signal = np.where(present, signal - (median if abs(median) > spread else 0), 0)
        artefact = np.zeros_like(usable)
        if self.artefact_iqrs is not None:
            peaks = np.maximum.reduceat(np.abs(signal), np.cumsum(lengths) - lengths)
            artefact = peaks > self.artefact_iqrs * spread
            signal[np.repeat(artefact, lengths)] = 0
        resampled = self._resample(signal, channel.rate, len(epochs))
        median, spread = _median_and_spread(resampled[usable])
        scaled = (resampled - median) / spread
        scaled[~usable] = 0
        return scaled, usable, artefact

    def _resample(self, signal: Samples, rate: float, epochs: int) -> Samples:
        ratio = (self.rate / Fraction(rate)).limit_denominator(100_000)
        resampled = resample_poly(signal, ratio.numerator, ratio.denominator)
        length = epochs * EPOCH_SECONDS * self.rate
        fitted = np.pad(resampled[:length], (0, max(0, length - len(resampled))))
        return np.asarray(fitted, np.float32).reshape(epochs, -1)


def _median_and_spread(values: Samples) -> tuple[float, float]:
    """The spread is the inter-quartile range, unless most values are the same."""
    lower, median, upper = np.percentile(values, [25, 50, 75])
    return float(median), float(upper - lower) or float(values.std()) or 1.0
