"""What differs between simulated people, and between the devices that record them."""

from dataclasses import dataclass
from typing import Self

from numpy.random import Generator


@dataclass(frozen=True)
class Person:
    """A simulated person's physiology, which is the same in all their nights."""

    age: float
    apneas_per_hour: float
    alpha_hz: float
    alpha_strength: float
    spindle_hz: float
    spindles_per_minute: float
    slow_wave_strength: float
    spectral_slope: float
    muscle_tone: float
    heart_hz: float
    breathing_hz: float
    resting_spo2: float

    @classmethod
    def draw(cls, random: Generator) -> Self:
        age = random.uniform(25, 80)
        # About one adult in ten shows hardly any alpha rhythm.
        alpha = random.lognormal(0, 0.3) * (0.35 if random.random() < 0.1 else 1)
        return cls(
            age=age,
            apneas_per_hour=min(60, random.lognormal(2.2, 0.9)),
            alpha_hz=random.uniform(8.8, 11),
            alpha_strength=alpha,
            spindle_hz=random.uniform(12.2, 14.2),
            spindles_per_minute=random.uniform(2.5, 6) * (1.3 - age / 130),
            slow_wave_strength=random.lognormal(0, 0.15) * (1.3 - age / 180),
            spectral_slope=random.normal(1.6, 0.12),
            muscle_tone=random.lognormal(0, 0.35),
            heart_hz=random.uniform(52, 78) / 60,
            breathing_hz=random.uniform(12, 17) / 60,
            resting_spo2=random.uniform(94, 98),
        )


@dataclass(frozen=True)
class Device:
    """A simulated amplifier: its gain, filter and noise."""

    gain: float
    high_pass_hz: float
    noise_microvolts: float
    mains_hz: float
    mains_microvolts: float
    heartbeat_leak: float

    @classmethod
    def draw(cls, random: Generator) -> Self:
        return cls(
            gain=random.lognormal(0, 0.2),
            high_pass_hz=random.choice([0.15, 0.3, 0.5]),
            noise_microvolts=random.uniform(0.4, 1.5),
            mains_hz=random.choice([50, 60]),
            mains_microvolts=random.exponential(0.8),
            heartbeat_leak=random.exponential(0.005),
        )
