"""The course of a simulated night: its stages, its events, and the state behind its signals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import gaussian_filter1d

from somnoray.data.recordings.stages import EPOCH_SECONDS, Event, Scoring, Stage, Stages
from somnoray.data.simulator.people_and_devices import Person

PerSecond = NDArray[np.float64]
BREATHING_KINDS = ("obstructive_apnea", "central_apnea", "hypopnea")
_BREATHING_LABELS = ("Obstructive Apnea", "Central Apnea", "Hypopnea")
_CYCLE_EPOCHS = 190
_AROUSALS_PER_HOUR = (0, 22, 9, 2, 8)
_APNEA_PRONENESS = (0, 1.3, 1, 0.3, 1.5)
# Row: the scored stage. Column: how readily its signal drifts towards each other stage.
_RESEMBLANCE = np.array(
    [
        [0.0, 0.8, 0.0, 0.0, 0.1],
        [0.6, 0.0, 0.7, 0.0, 0.6],
        [0.0, 0.6, 0.0, 0.5, 0.2],
        [0.0, 0.0, 0.8, 0.0, 0.0],
        [0.1, 0.8, 0.2, 0.0, 0.0],
    ]
)


@dataclass(frozen=True, eq=False)
class Sleep:
    """A simulated night's scoring, and the state behind its signals in each second.

    `blend` is each stage's share in each second's signal. It changes gradually and drifts, so that
    the signal does not give the scored stage away.
    """

    scoring: Scoring
    blend: NDArray[np.float64]
    movement: PerSecond

    @property
    def seconds(self) -> int:
        return len(self.blend)

    def by_stage(self, values: ArrayLike) -> PerSecond:
        """Blends one value per stage, in the order W, N1, N2, N3, REM."""
        return self.blend @ np.asarray(values, np.float64)

    def during(self, *kinds: str) -> PerSecond:
        """1 in each second that lies within an event of these kinds, and otherwise 0."""
        return _indicator(
            [event for event in self.scoring.events if event.kind in kinds], self.seconds
        )


def simulate_sleep(epochs: int, person: Person, random: Generator) -> Sleep:
    stages = _hypnogram(epochs, person, random)
    events = _events(stages, person, random)
    blend = _blend(stages, events, random)
    restless = random.random(len(blend)) < blend[:, Stage.W] ** 2 / 50 + 1 / 4000
    movement = gaussian_filter1d(restless * random.lognormal(1.3, 0.7, len(blend)), 1.5)
    return Sleep(Scoring(stages, events=events), blend, movement)


def second_scorer_stages(stages: Stages, random: Generator) -> Stages:
    """A second scorer's stages, in which one epoch in six gets a similar stage instead."""
    odds = _RESEMBLANCE / _RESEMBLANCE.sum(axis=1, keepdims=True)
    other = (random.random((len(stages), 1)) > odds.cumsum(axis=1)[stages][:, :-1]).sum(axis=1)
    return np.where(random.random(len(stages)) < 1 / 6, other, stages).astype(np.int8)


def smooth_noise(seconds: int, smoothness: float, random: Generator) -> PerSecond:
    """Smooth noise of unit variance that changes over about `smoothness` seconds."""
    smooth = gaussian_filter1d(random.standard_normal(seconds), smoothness, mode="wrap")
    return np.asarray(smooth * np.sqrt(2 * np.sqrt(np.pi) * smoothness))


def _hypnogram(epochs: int, person: Person, random: Generator) -> Stages:
    """Sleep cycles, over which N3 fades and REM grows. A short night has one compressed cycle."""
    cycles = max(1, round(epochs / _CYCLE_EPOCHS))
    bouts = [(Stage.W, random.uniform(10, 22) + 4 * cycles)]
    for cycle in range(cycles):
        bouts += _cycle((cycle + 0.5) / cycles, person, random)
    bouts.append((Stage.W, random.uniform(3, 10) + cycles))
    ends = np.cumsum([length for _, length in bouts])
    lengths = np.diff(np.rint(ends / ends[-1] * epochs).astype(int), prepend=0)
    stages = np.repeat([stage for stage, _ in bouts], lengths).astype(np.int8)
    wakings = random.random(epochs) < 0.006 + person.apneas_per_hour / 3000
    for start in np.flatnonzero(wakings & np.isin(stages, (Stage.N2, Stage.REM))):
        awake = random.geometric(0.55)
        stages[start : start + awake + random.integers(1, 4)] = Stage.N1
        stages[start : start + awake] = Stage.W
    return stages


def _cycle(lateness: float, person: Person, random: Generator) -> list[tuple[Stage, float]]:
    deep = 62 * (1 - lateness) ** 1.3 * person.slow_wave_strength
    typical = [
        (Stage.N1, 7 + person.age / 20),
        (Stage.N2, 38 + 20 * lateness),
        (Stage.N3, deep * 0.8),
        (Stage.N2, 6),
        (Stage.N3, deep * 0.4),
        (Stage.N2, 28),
        (Stage.REM, 15 + 40 * lateness),
        (Stage.W, 2 + person.age / 12),
    ]
    return [(stage, length * random.lognormal(0, 0.3)) for stage, length in typical]


def _events(stages: Stages, person: Person, random: Generator) -> tuple[Event, ...]:
    stage_at = np.repeat(stages, EPOCH_SECONDS)
    apnea_chance = np.take(_APNEA_PRONENESS, stage_at) * person.apneas_per_hour / 3600
    arousal_chance = np.take(_AROUSALS_PER_HOUR, stage_at) / 3600
    draws = random.random(len(stage_at))
    events: list[Event] = []
    free_from = 0.0
    for second in np.flatnonzero(draws < apnea_chance + arousal_chance):
        if second < free_from:
            continue
        onset = second + random.random()
        is_apnea = draws[second] < apnea_chance[second]
        episode = list(_apnea(onset, random)) if is_apnea else [_arousal(onset, random)]
        end = max(event.onset + event.duration for event in episode)
        if end < len(stage_at):
            events += episode
            free_from = end + 5
    return tuple(sorted(events, key=lambda event: event.onset))


def _apnea(onset: float, random: Generator) -> Iterator[Event]:
    which = random.choice(3, p=[0.35, 0.05, 0.6])
    duration = min(60, 10 + random.gamma(2, 6))
    yield _event(BREATHING_KINDS[which], onset, duration, _BREATHING_LABELS[which])
    # Blood takes a while to reach the finger.
    yield _event("desaturation", onset + random.uniform(12, 20), duration, "SpO2 desaturation")
    if random.random() < 0.6:
        yield _arousal(onset + duration - random.uniform(0, 2), random)


def _arousal(onset: float, random: Generator) -> Event:
    return _event("arousal", onset, min(15, 3 + random.gamma(2, 2.8)), "Arousal ()")


def _event(kind: str, onset: float, duration: float, label: str) -> Event:
    return Event(kind, round(float(onset), 1), round(float(duration), 1), label)


def _indicator(events: Sequence[Event], seconds: int) -> PerSecond:
    active = np.zeros(seconds)
    for event in events:
        active[round(event.onset) : round(event.onset + event.duration)] = 1
    return active


def _blend(stages: Stages, events: Sequence[Event], random: Generator) -> NDArray[np.float64]:
    seconds = len(stages) * EPOCH_SECONDS
    # The true changes of state do not wait for the edge of an epoch.
    warped = np.clip(np.arange(seconds) + 12 * smooth_noise(seconds, 40, random), 0, seconds - 1)
    stage_at = stages[warped.astype(int) // EPOCH_SECONDS]
    drift = np.stack(
        [np.exp(1.1 * smooth_noise(seconds, 35, random) - 1.0) for _ in range(5)], axis=1
    )
    blend = gaussian_filter1d(np.eye(5)[stage_at] + _RESEMBLANCE[stage_at] * drift, 6, axis=0)
    blend /= blend.sum(axis=1, keepdims=True)
    arousals = [event for event in events if event.kind == "arousal"]
    roused = 0.9 * gaussian_filter1d(_indicator(arousals, seconds), 0.6)[:, None]
    return np.asarray(blend * (1 - roused) + np.eye(5)[Stage.W] * roused)
