"""Checks the amplitude of an electrical signal against its unit."""

import math
from dataclasses import replace

import numpy as np

from somnoray.common.errors import short_list
from somnoray.data.recordings.channel_names import signal_kind
from somnoray.data.recordings.recording import Channel
from somnoray.data.recordings.units import MICROVOLTS, standardise_unit

# Inter-quartile ranges. Units lie a thousandfold apart, so a rough value tells them apart.
_TYPICAL_MICROVOLTS = {"eeg": 20, "eog": 25, "emg": 6, "ecg": 80}
_PLAUSIBLE_FACTOR = 32
_SUBSAMPLE_SIZE = 100_000
# Slower channels hold an envelope, not the signal.
_MIN_RATE = 25
_REMEDY = "If that is wrong, give the unit with --unit LABEL=UNIT."


def in_microvolts(channels: dict[str, Channel]) -> tuple[dict[str, Channel], list[str]]:
    """The channels in µV, and warnings. An unknown unit is inferred from the amplitude."""
    scaled, inferred, implausible = dict(channels), [], []
    for name, channel in channels.items():
        typical = _TYPICAL_MICROVOLTS.get(signal_kind(name))
        if not typical or channel.rate < _MIN_RATE or not (spread := _interquartile_range(channel)):
            continue
        if channel.unit != MICROVOLTS:
            unit = _likeliest_unit(spread / typical)
            samples = channel.samples * np.float32(standardise_unit(unit)[1])
            scaled[name] = replace(channel, samples=samples, unit=MICROVOLTS)
            stated = f" (not '{channel.unit}')" if channel.unit else ""
            inferred.append(f"'{channel.label}' in {unit}{stated}")
        elif not 1 / _PLAUSIBLE_FACTOR < spread / typical < _PLAUSIBLE_FACTOR:
            implausible.append(f"'{channel.label}' {spread:.3g} µV")
    warnings = []
    if inferred:
        warnings.append(
            f"The unit is blank or unknown, so by their size these were read as: "
            f"{short_list(inferred)}. {_REMEDY}"
        )
    if implausible:
        warnings.append(
            f"Implausible amplitude (inter-quartile range): {short_list(implausible)}. "
            f"The stated unit was kept. {_REMEDY}"
        )
    return scaled, warnings


def _likeliest_unit(size: float) -> str:
    return min(("uV", "mV", "V"), key=lambda unit: abs(math.log(size * standardise_unit(unit)[1])))


def _interquartile_range(channel: Channel) -> float:
    step = len(channel.samples) // _SUBSAMPLE_SIZE | 1
    samples = channel.samples[::step]
    # Flat stretches would make a good signal look small.
    samples = samples[1:][np.isfinite(samples[1:]) & (samples[1:] != samples[:-1])]
    return float(np.ptp(np.percentile(samples, [25, 75]))) if len(samples) else 0.0
