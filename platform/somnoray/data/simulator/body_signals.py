"""Simulated muscle, heart, breathing and oxygen."""

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from somnoray.data.simulator.people_and_devices import Person
from somnoray.data.simulator.sleep_course import BREATHING_KINDS, Sleep, smooth_noise
from somnoray.data.simulator.wave_shapes import Timeline, Wave, band, bell

BEDSIDE = ("Leg-L", "Leg-R", "Snore", "Audio", "Accel-X", "Accel-Y", "Accel-Z")


def chin(sleep: Sleep, person: Person, timeline: Timeline, random: Generator) -> Wave:
    tone = np.exp(sleep.by_stage(np.log([14, 6.5, 4.5, 4, 1]).tolist())) * person.muscle_tone
    tone *= np.exp(0.25 * smooth_noise(sleep.seconds, 90, random))
    twitches = (random.random(sleep.seconds) < sleep.by_stage([0, 0, 0, 0, 0.02])) * 6
    envelope = timeline.upsample(tone + twitches + 30 * sleep.movement)
    return envelope * timeline.noise(band(10, 70), random)


def movement_artefact(sleep: Sleep, timeline: Timeline, random: Generator) -> Wave:
    sway = 35 * timeline.noise(band(0.3, 2), random) + 14 * timeline.noise(band(12, 60), random)
    return timeline.upsample(sleep.movement) * sway


def heartbeat(sleep: Sleep, person: Person, timeline: Timeline, random: Generator) -> Wave:
    pace = sleep.by_stage([1.15, 1.03, 0.98, 0.96, 1.05]) + 0.03 * smooth_noise(
        sleep.seconds, 3, random
    )
    phase = timeline.upsample(np.cumsum(person.heart_hz * pace)) % 1
    # The P, R, S and T waves: place in the beat, width and µV.
    parts = ((0.15, 0.025, 110), (0.32, 0.012, 1000), (0.355, 0.012, -220), (0.6, 0.05, 260))
    beat = np.linspace(0, 1, 512)
    return np.interp(
        phase,
        beat,
        sum(microvolts * bell(beat, centre, width) for centre, width, microvolts in parts),
    )


def breathing(
    name: str, sleep: Sleep, person: Person, timeline: Timeline, random: Generator
) -> Wave:
    """Airflow or a belt. In an obstruction the belts go on, against each other."""
    unevenness = sleep.by_stage([0.2, 0.12, 0.05, 0.03, 0.22])
    pace = person.breathing_hz * np.exp(unevenness * smooth_noise(sleep.seconds, 4, random))
    depth = np.exp(unevenness * smooth_noise(sleep.seconds, 4, random)) + 0.5 * sleep.during(
        "arousal"
    )
    remaining = {"Thorax": (-0.4, 0.03, 0.6), "Abdomen": (0.6, 0.03, 0.6)}.get(
        name, (0.04, 0.03, 0.45)
    )
    for kind, share in zip(BREATHING_KINDS, remaining, strict=True):
        depth *= 1 + (share - 1) * gaussian_filter1d(sleep.during(kind), 0.8)
    phase = 2 * np.pi * timeline.upsample(np.cumsum(pace))
    cycle = np.sin(phase) if name in ("Thorax", "Abdomen") else np.cos(phase)
    return np.asarray(0.4 * timeline.upsample(depth) * cycle)


def oxygen(sleep: Sleep, person: Person, timeline: Timeline, random: Generator) -> Wave:
    drop = 6 * lfilter([0.1], [1, -0.9], sleep.during("desaturation"))
    level = person.resting_spo2 - drop + 0.4 * smooth_noise(sleep.seconds, 30, random)
    return np.clip(np.rint(timeline.upsample(level - sleep.by_stage([0, 0.5, 1, 1, 1.5]))), 50, 100)


def bedside(name: str, sleep: Sleep, timeline: Timeline, random: Generator) -> Wave:
    """Legs in µV, and snoring, sound and acceleration in cmH2O, dB and g."""
    jitter = random.standard_normal(timeline.length)
    if name.startswith("Leg"):
        return timeline.upsample(1.5 + 25 * sleep.movement) * jitter
    if name.startswith("Accel"):
        postures = random.uniform(-1, 1, sleep.seconds)[np.cumsum(sleep.movement > 2) // 4]
        shaking = timeline.upsample(0.003 + 0.05 * sleep.movement) * jitter
        return np.asarray(timeline.upsample(postures) + shaking)
    snoring = sleep.by_stage([0, 0.1, 0.5, 0.7, 0.2]) * (
        smooth_noise(sleep.seconds, 200, random) > 0.3
    )
    breaths = np.maximum(0, np.sin(2 * np.pi * 0.24 * timeline.times())) ** 4
    loudness = timeline.upsample(snoring) * breaths
    return np.asarray(
        45 + 40 * loudness + jitter if name == "Audio" else (0.004 + 0.1 * loudness) * jitter
    )
