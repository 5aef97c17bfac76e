"""Warns where a night's stages do not fit its EEG: the wrong file, wrong codes, or a shift."""

import numpy as np
from numpy.typing import NDArray

from somnoray.data.recordings.band_power import BETA, DELTA, Powers
from somnoray.data.recordings.stages import Stage, Stages

# How slow the EEG is expected to be in W, N1, N2, N3 and REM.
_DEPTH = np.array([0, 1, 2, 3, 1.0])
_FEWEST_EPOCHS = 10
_FEWEST_CHANGES = 12
_FEWEST_EPOCHS_FOR_LEVELS = 120
_FURTHEST_SHIFT = 120
_Course = NDArray[np.floating]
_CHECK = "Check that the scoring belongs to this signal, its start time and its stage codes."


def misfit_warnings(powers: Powers, stages: Stages) -> list[str]:
    """`powers` is (epoch, band)."""
    sound = (powers[:, DELTA] > 0) & (powers[:, BETA] > 0) & (stages != Stage.UNSCORED)
    delta, beta = (np.log(np.where(sound, powers[:, band], np.nan)) for band in (DELTA, BETA))
    # Eye movements put delta into wake, so it is set against beta.
    wake, deep = ((delta - beta)[sound & (stages == stage)] for stage in (Stage.W, Stage.N3))
    depth = np.where(sound, _DEPTH[stages], np.nan)
    if shift := _shift_of_changes(-np.diff(beta), np.diff(depth)) or _shift_of_levels(
        delta - beta, depth
    ):
        direction = "later" if shift > 0 else "earlier"
        return [f"The stages fit the EEG better {abs(shift)} epoch(s) {direction}. {_CHECK}"]
    if min(len(wake), len(deep)) >= _FEWEST_EPOCHS and np.median(deep) <= np.median(wake):
        return [f"The EEG has no more delta in N3 than in wake. {_CHECK}"]
    return []


def is_misfit(warning: str) -> bool:
    return warning.endswith(_CHECK)


def _shift_of_changes(signal_steps: _Course, stage_steps: _Course) -> int:
    """Sharp changes show a shift of a few epochs, which whole stages are too long for."""
    if np.count_nonzero(np.nan_to_num(stage_steps)) < _FEWEST_CHANGES:
        return 0
    # Scorers place a change to within an epoch.
    smooth = np.convolve(np.nan_to_num(signal_steps), [0.5, 1, 0.5], "same")
    shift, fits, unshifted = _best_shift(smooth, stage_steps)
    return shift if fits.max() > max(4 * fits.std(), 2 * unshifted) else 0


def _shift_of_levels(slowness: _Course, depth: _Course) -> int:
    if np.count_nonzero(np.isfinite(depth)) < _FEWEST_EPOCHS_FOR_LEVELS:
        return 0
    shift, fits, unshifted = _best_shift(slowness - np.nanmean(slowness), depth - np.nanmean(depth))
    return shift if fits.max() > max(0.7, unshifted + 0.1) else 0


def _best_shift(signal: _Course, stages: _Course) -> tuple[int, _Course, float]:
    """The shift, the correlation at every shift, and that within an epoch of none."""
    signal, stages = np.nan_to_num(signal), np.nan_to_num(stages)
    reach = min(_FURTHEST_SHIFT, len(stages) // 2)
    scale = np.linalg.norm(signal) * np.linalg.norm(stages) or 1
    fits = np.correlate(np.pad(signal, reach), stages, "valid") / scale
    shift = int(fits.argmax()) - reach
    return shift if abs(shift) > 1 else 0, fits, fits[reach - 1 : reach + 2].max()
