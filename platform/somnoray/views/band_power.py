"""Each epoch's band powers, relative to the night's own, so that gain and device matter little."""

from collections.abc import Collection, Sequence

import numpy as np

from somnoray.recordings.band_power import BANDS_HZ, Powers, band_powers, power_features
from somnoray.recordings.recording import Recording, band_power_array
from somnoray.views.view import Epochs, Flags, View, Viewed, has_signal

_BANDS = len(BANDS_HZ)
_FURTHEST = 8


class BandPower(View):
    """For each channel: log powers less their median, the same over their inter-quartile range,
    and the log of each band's share."""

    name: str = "band-power"

    def epoch_shape(self, channels: int) -> tuple[int, ...]:
        return (channels, 3 * _BANDS)

    def stored_as(self, channel: str, stored: Collection[str]) -> str | None:
        return next((x for x in (band_power_array(channel), channel) if x in stored), None)

    def of(
        self, recording: Recording, names: Sequence[str], onset: float, epochs: Epochs
    ) -> Viewed:
        inputs, usable = [], []
        for name in names:
            if name in recording.arrays:
                features = recording.arrays[name][epochs]
                usable.append(np.isfinite(features).all(axis=1))
            else:
                features = power_features(band_powers(recording.channels[name], onset, epochs))
                usable.append(has_signal(recording.channels[name], onset, epochs))
            inputs.append(_relative(features, usable[-1]))
        return Viewed(np.stack(inputs, axis=1), np.any(usable, axis=0))


def _relative(features: Powers, usable: Flags) -> Powers:
    relative = np.zeros((len(features), 3 * _BANDS), np.float32)
    if usable.any():
        powers, shares = features[usable, :_BANDS], features[usable, _BANDS:]
        lower, median, upper = np.percentile(powers, [25, 50, 75], axis=0)
        centred = powers - median
        parts = [centred, centred / np.maximum(upper - lower, 0.1), np.log(shares + 1e-6) + 2]
        relative[usable] = np.concatenate(parts, axis=1).clip(-_FURTHEST, _FURTHEST)
    return relative
