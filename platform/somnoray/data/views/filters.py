"""Causal Butterworth filters of order 4, as a PSG viewer applies them."""

from dataclasses import replace

import numpy as np
from pydantic import PositiveFloat

from somnoray.common.settings import Settings
from somnoray.data.recordings.recording import Channel


class Filters(Settings):
    """Causal Butterworth filters of order 4."""

    high_pass_hz: PositiveFloat | None = None
    """Cut-off of the high-pass filter. One at or above the channel's Nyquist frequency becomes 1 Hz
    below it."""
    low_pass_hz: PositiveFloat | None = None
    """Cut-off of the low-pass filter. One at or above the channel's Nyquist frequency becomes 1 Hz
    below it."""
    notch_hz: PositiveFloat | None = None
    """Centre of a notch filter that is 1 Hz wide, such as 50 or 60 for mains hum. It is skipped for
    a channel too slow to hold that band."""

    def applied(self, channel: Channel) -> Channel:
        from scipy.signal import butter, sosfilt, sosfilt_zi  # Slow to import.

        nyquist = channel.rate / 2
        bands: list[tuple[str, float | list[float]]] = [
            (kind, hertz if hertz < nyquist else nyquist - 1)
            for kind, hertz in (("lowpass", self.low_pass_hz), ("highpass", self.high_pass_hz))
            if hertz and (hertz < nyquist or nyquist > 1)
        ]
        if self.notch_hz and 0.5 < self.notch_hz < nyquist - 0.5:
            bands.append(("bandstop", [self.notch_hz - 0.5, self.notch_hz + 0.5]))
        if not bands:
            return channel
        designs = [butter(4, hertz, kind, fs=channel.rate, output="sos") for kind, hertz in bands]
        sections, gaps = np.concatenate(designs), np.isnan(channel.samples)
        samples = np.where(gaps, 0, channel.samples)
        filtered, _ = sosfilt(sections, samples, zi=sosfilt_zi(sections) * samples[0])
        return replace(channel, samples=np.where(gaps, np.nan, filtered).astype(np.float32))
