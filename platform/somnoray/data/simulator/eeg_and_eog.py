"""Simulated EEG and EOG, in µV. Amplitudes are listed in the order W, N1, N2, N3, REM."""

import numpy as np
from numpy.random import Generator

from somnoray.data.simulator.people_and_devices import Person
from somnoray.data.simulator.sleep_course import Sleep, smooth_noise
from somnoray.data.simulator.wave_shapes import Timeline, Wave, band, bell, peak


def background(sleep: Sleep, person: Person, timeline: Timeline, random: Generator) -> Wave:
    """The ongoing rhythms under one electrode."""

    def aperiodic(hertz: Wave) -> Wave:
        falling = (1 + (hertz / 1.2) ** 2) ** (-person.spectral_slope / 4)
        return np.asarray(falling * band(0.2, 30, order=2)(hertz))

    slow = person.slow_wave_strength
    rhythms = (
        (aperiodic, np.array([6.5, 8.5, 11.5, 12, 8.5]), 0.08),
        (band(0.5, 1.8, order=2), np.array([2, 3, 8, 33, 3]) * slow, 0.3),
        (peak(5.5, 1.6), np.array([1.5, 4, 4.5, 5, 4.2]), 0.2),
        (peak(person.alpha_hz, 0.7), np.array([10, 1.8, 1, 1, 1.6]) * person.alpha_strength, 0.4),
        (peak(person.spindle_hz, 1.1), np.array([0.5, 0.8, 2.2, 1.6, 0.1]), 0.3),
        (band(16, 28), np.array([4, 2, 0.6, 0.1, 1.4]), 0.2),
        (band(22, 60), np.array([4.5, 1.2, 0.6, 0.4, 0.1]) * person.muscle_tone, 0.4),
    )
    wave = np.zeros(timeline.length)
    for spectrum, microvolts, variability in rhythms:
        swell = np.exp(variability * smooth_noise(sleep.seconds, 4, random))
        envelope = sleep.by_stage(microvolts * random.lognormal(0, 0.15, 5)) * swell
        wave += timeline.upsample(envelope) * timeline.noise(spectrum, random)
    return wave


def graphoelements(sleep: Sleep, person: Person, timeline: Timeline, random: Generator) -> Wave:
    """Spindles, K-complexes, vertex waves and sawtooth waves."""

    def spindle(time: Wave) -> Wave:
        envelope = random.lognormal(2.9, 0.3) * bell(time, 1.5, random.uniform(0.2, 0.45))
        return envelope * np.sin(2 * np.pi * random.normal(person.spindle_hz, 0.3) * time)

    def k_complex(time: Wave) -> Wave:
        size = random.lognormal(4.2, 0.3) * person.slow_wave_strength
        return size * (0.6 * bell(time, 1.1, 0.22) - bell(time, 0.6, 0.12))

    def vertex_wave(time: Wave) -> Wave:
        return -random.lognormal(3.6, 0.3) * bell(time, 0.4, 0.05)

    def sawtooth(time: Wave) -> Wave:
        phase = 2 * np.pi * random.uniform(2.5, 4) * time
        envelope = random.lognormal(2.6, 0.3) * bell(time, 1.5, 0.55)
        return envelope * (np.sin(phase) + 0.35 * np.sin(2 * phase))

    kinds = (
        (spindle, np.array([0, 0, 1.2, 0.5, 0]) * person.spindles_per_minute),
        (k_complex, np.array([0, 0, 1.8, 1.5, 0])),
        (vertex_wave, np.array([0, 1.5, 0.4, 0, 0])),
        (sawtooth, np.array([0, 0, 0, 0, 2.5])),
    )
    waves = [timeline.transients(sleep.by_stage(rate), shape, 3, random) for shape, rate in kinds]
    return np.asarray(np.sum(waves, axis=0))


def gaze(sleep: Sleep, timeline: Timeline, random: Generator) -> Wave:
    """Rapid and slow eye movements, which the two eyes' electrodes see with opposite signs."""

    def saccade(time: Wave) -> Wave:
        return np.asarray(random.normal(0, 75) * (1 - np.exp(-time / 0.04)) * np.exp(-time / 0.5))

    bursts = np.exp(0.9 * smooth_noise(sleep.seconds, 8, random) - 0.4)
    rapid = timeline.transients(sleep.by_stage([12, 0, 0, 0, 16]) * bursts, saccade, 3, random)
    rolling = timeline.upsample(sleep.by_stage([12, 32, 2, 0, 6]))
    return rapid + rolling * timeline.noise(peak(0.25, 0.1), random)


def blinks(sleep: Sleep, timeline: Timeline, random: Generator) -> Wave:
    def blink(time: Wave) -> Wave:
        return random.lognormal(4.4, 0.3) * bell(time, 0.4, 0.08)

    eyes_open = smooth_noise(sleep.seconds, 30, random) > 0
    per_minute = 14 * sleep.by_stage([1, 0, 0, 0, 0]) ** 3 * eyes_open
    return timeline.transients(per_minute, blink, 1, random)
