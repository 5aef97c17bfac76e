"""Which windows a pass trains on, chosen from the stages alone."""

import math
from collections.abc import Sequence
from typing import Literal, Protocol

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from somnoray.data.recordings.stages import STAGE_NAMES, Stage, Stages

SamplerName = Literal["balanced", "consecutive", "oversampled"]
Windows = NDArray[np.int64]  # rows of (night, first epoch)
# U-Time's cap on the epochs of signal that count towards the length of a pass.
_MAX_EPOCHS_PER_PASS = 500_000


class Sampler(Protocol):
    """Draws training windows. `windows_per_pass` is the default length of a pass."""

    @property
    def windows_per_pass(self) -> int: ...

    def draw(self, count: int, random: Generator) -> Windows: ...


def make_sampler(
    name: SamplerName, nights: Sequence[Stages], cohorts: Sequence[str], window: int
) -> Sampler:
    if name == "balanced":
        return BalancedSampler(nights, window, cohorts)
    return (ConsecutiveSampler if name == "consecutive" else OversamplingSampler)(nights, window)


class BalancedSampler:
    """Draws a cohort, a stage, a night that has it, one such epoch, and a window around it.

    A cohort's probability is half its share of the nights and half an equal share, as in U-Sleep.
    """

    def __init__(self, nights: Sequence[Stages], window: int, cohorts: Sequence[str] = ()) -> None:
        self._nights, self._window = nights, window
        self.windows_per_pass = math.ceil(min(sum(map(len, nights)), _MAX_EPOCHS_PER_PASS) / window)
        has_stage = np.array(
            [np.bincount(night + 1, minlength=len(Stage))[1:] > 0 for night in nights]
        )
        names, cohort_of = np.unique(list(cohorts) or [""] * len(nights), return_inverse=True)
        self._groups: list[tuple[int, NDArray[np.intp]]] = []
        weights = []
        for cohort in range(len(names)):
            in_cohort = has_stage & (cohort_of == cohort)[:, None]
            stages = np.flatnonzero(in_cohort.any(axis=0)).tolist()
            self._groups += [(stage, np.flatnonzero(in_cohort[:, stage])) for stage in stages]
            cohort_weight = np.mean(cohort_of == cohort) + 1 / len(names)
            weights += [cohort_weight / len(stages) for _ in stages]
        self._probabilities = np.array(weights) / np.sum(weights)

    def draw(self, count: int, random: Generator) -> Windows:
        windows = np.empty((count, 2), np.int64)
        for row, group in enumerate(random.choice(len(self._groups), count, p=self._probabilities)):
            stage, candidates = self._groups[group]
            night = candidates[random.integers(len(candidates))]
            stages = self._nights[night]
            epochs = np.flatnonzero(stages == stage)
            start = epochs[random.integers(len(epochs))] - random.integers(self._window)
            windows[row] = night, max(0, min(start, len(stages) - self._window))
        return windows


class ConsecutiveSampler:
    """Tiles each night, and shuffles the tiles. The last is slid back to fit."""

    def __init__(self, nights: Sequence[Stages], window: int) -> None:
        tiles = []
        for night, stages in enumerate(nights):
            starts = np.arange(0, len(stages), window)
            starts = starts[np.maximum.reduceat(stages, starts) != Stage.UNSCORED]
            tiles.append(_windows(night, starts, len(stages), window))
        self._tiles = np.concatenate(tiles)
        self.windows_per_pass = len(self._tiles)

    def draw(self, count: int, random: Generator) -> Windows:
        rounds = range(math.ceil(count / self.windows_per_pass))
        return np.concatenate([random.permutation(self._tiles) for _ in rounds])[:count]


class OversamplingSampler:
    """Every epoch once, and random ones again until each stage is as common as the commonest."""

    def __init__(self, nights: Sequence[Stages], window: int) -> None:
        windows = np.concatenate(
            [
                _windows(night, np.arange(len(stages)) - window // 2, len(stages), window)
                for night, stages in enumerate(nights)
            ]
        )
        stages = np.concatenate(nights)
        groups = (windows[stages == stage] for stage in range(len(STAGE_NAMES)))
        self._groups = [group for group in groups if len(group)]
        self._largest = max(map(len, self._groups))
        self.windows_per_pass = self._largest * len(self._groups)

    def draw(self, count: int, random: Generator) -> Windows:
        rounds = []
        for _ in range(math.ceil(count / self.windows_per_pass)):
            repeats = [random.choice(group, self._largest - len(group)) for group in self._groups]
            windows = np.concatenate([*self._groups, *repeats])
            rounds.append(windows[random.permutation(len(windows))])
        return np.concatenate(rounds)[:count]


def _windows(night: int, starts: NDArray[np.intp], length: int, window: int) -> Windows:
    """Windows of one night at these starts, each moved to lie within the night."""
    inside = np.maximum(0, np.minimum(starts, length - window))
    return np.stack([np.full_like(inside, night), inside], axis=1).astype(np.int64)
