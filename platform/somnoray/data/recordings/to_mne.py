"""A recording and its scoring as an `mne.io.Raw`."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from numpy.typing import NDArray
from scipy.signal import resample_poly

from somnoray.data.recordings.channel_names import may_be_eeg, signal_kind
from somnoray.data.recordings.recording import Channel
from somnoray.data.recordings.stages import EPOCH_SECONDS, Scoring, Stage
from somnoray.data.recordings.units import MICROVOLTS

_BREATHING = ("Airflow", "NasalPressure", "Thorax", "Abdomen")
# As EDF+ words them.
_STAGE_LABELS = {
    Stage.W: "Sleep stage W",
    Stage.N1: "Sleep stage N1",
    Stage.N2: "Sleep stage N2",
    Stage.N3: "Sleep stage N3",
    Stage.REM: "Sleep stage R",
}
# MNE leaves out what lies under an annotation that begins with BAD.
_GAP_LABEL = "BAD_gap"
# Onset, duration, description, and the channels meant, or none for all.
_Annotation = tuple[float, float, str, Sequence[str]]


def raw_of(channels: Mapping[str, Channel], scoring: Scoring, rate: float) -> Any:
    """The channels at one rate, with voltages in volts. Stages, events and gaps are annotated."""
    length = round(max(channel.duration for channel in channels.values()) * rate)
    kinds = [_channel_type(name, channel) for name, channel in channels.items()]
    info = mne.create_info(list(channels), rate, kinds, verbose="error")
    samples = np.empty((len(channels), length))
    for row, described, channel in zip(samples, info["chs"], channels.values(), strict=True):
        row[:] = _resampled(_without_gaps(channel), channel.rate, rate, length)
        described["unit"] = FIFF.FIFF_UNIT_NONE
        if channel.unit == MICROVOLTS:
            row *= 1e-6
            described["unit"] = FIFF.FIFF_UNIT_V
    raw = mne.io.RawArray(samples, info, verbose="error")
    annotations = _scored(scoring)
    for name, channel in channels.items():
        annotations += _gaps(name, channel)
    onsets, durations, descriptions, names = zip(*annotations, strict=True)
    marks = mne.Annotations(onsets, durations, descriptions, ch_names=names)
    return raw.set_annotations(marks, emit_warning=False, verbose="error")


def _channel_type(name: str, channel: Channel) -> str:
    if name in _BREATHING:
        return "resp"
    if channel.unit != MICROVOLTS:
        return "misc"
    if (kind := signal_kind(name)) != "other":
        return kind
    return "eeg" if may_be_eeg(name) else "misc"


def _without_gaps(channel: Channel) -> NDArray[np.float64]:
    """A straight line bridges each gap: a filter would spread NaN, and ring at a step."""
    samples = channel.samples.astype(np.float64)
    missing = ~np.isfinite(samples)
    if missing.all():
        return np.zeros_like(samples)
    if missing.any():
        present = np.flatnonzero(~missing)
        samples[missing] = np.interp(np.flatnonzero(missing), present, samples[present])
    return samples


def _resampled(
    samples: NDArray[np.float64], old_rate: float, rate: float, length: int
) -> NDArray[np.float64]:
    if old_rate != rate:
        up, down = Fraction(rate / old_rate).limit_denominator(100_000).as_integer_ratio()
        # The filter's ripple grows with the offset, which in SpO2 is most of the signal.
        offset = samples.mean()
        samples = resample_poly(samples - offset, up, down, padtype="edge") + offset
    return np.pad(samples[:length], (0, max(0, length - len(samples))), mode="edge")


def _scored(scoring: Scoring) -> list[_Annotation]:
    annotations: list[_Annotation] = [
        (scoring.onset + epoch * EPOCH_SECONDS, EPOCH_SECONDS, _STAGE_LABELS[stage], ())
        for epoch, stage in enumerate(scoring.stages.tolist())
        if stage != Stage.UNSCORED
    ]
    return annotations + [(event.onset, event.duration, event.kind, ()) for event in scoring.events]


def _gaps(name: str, channel: Channel) -> list[_Annotation]:
    changes = np.diff(~np.isfinite(channel.samples), prepend=False, append=False)
    seconds = np.flatnonzero(changes).reshape(-1, 2) / channel.rate
    return [(start, end - start, _GAP_LABEL, (name,)) for start, end in seconds.tolist()]
