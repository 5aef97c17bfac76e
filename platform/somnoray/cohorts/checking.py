"""Looks over a night that has been read, for faults that no file states."""

from dataclasses import replace

import numpy as np

from somnoray.cohorts.declaration import Cohort
from somnoray.cohorts.metadata import with_severity
from somnoray.cohorts.reading import Night
from somnoray.errors import SomnorayError
from somnoray.recordings.band_power import BANDS_HZ, Powers, band_powers
from somnoray.recordings.label_fit import misfit_warnings
from somnoray.recordings.quality import Quality, cut_epochs, describe_qualities, qualities
from somnoray.recordings.recording import band_power_array
from somnoray.recordings.scoring import Stage

# Beta must be there to set delta against.
_LOWEST_RATE = 50


def checked(night: Night, cohort: Cohort) -> Night:
    recording, scoring = night.recording, night.scoring
    epochs, stages = np.arange(len(scoring.stages)), scoring.stages.copy()
    flags = qualities(recording.channels, scoring.onset, epochs)
    shares = {name: round(float(np.mean(one == Quality.GOOD)), 3) for name, one in flags.items()}
    warnings = describe_qualities(flags)
    eegs = [name for name in cohort.usual_eeg if name in recording.channels]
    if eegs:
        cut = [cut_epochs(recording.channels[name], scoring.onset, epochs) for name in eegs]
        in_gap = np.all([[np.isnan(epoch.sum()) for epoch in one] for one in cut], axis=0)
        if lost := np.count_nonzero(in_gap & (stages != Stage.UNSCORED)):
            warnings.append(f"{lost} epoch(s) lie in gaps of the signal and were left unscored.")
        stages[in_gap] = Stage.UNSCORED
    if (stages == Stage.UNSCORED).all():
        raise SomnorayError("No scored epoch has a signal or an image. Check its files.")
    best = max(eegs, key=lambda name: round(shares.get(name, 1), 1), default=cohort.usual_eeg[0])
    if (powers := _powers(night, best)) is not None:
        warnings += misfit_warnings(powers, stages)
    scoring = replace(scoring, stages=stages)
    night = replace(night, scoring=scoring, metadata=with_severity(night.metadata))
    return replace(night, good_shares=shares).warned(*warnings)


def _powers(night: Night, name: str) -> Powers | None:
    if (ready := night.recording.arrays.get(band_power_array(name))) is not None:
        return np.asarray(np.exp(ready[:, : len(BANDS_HZ)]))
    channel = night.recording.channels.get(name)
    if channel is None or channel.rate < _LOWEST_RATE:
        return None
    return band_powers(channel, night.scoring.onset, np.arange(len(night.scoring.stages)))
