"""Puts a person, a night's sleep and a device together into a recording."""

import re
import zlib
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.signal import butter, sosfilt

from somnoray.common.errors import SomnorayError
from somnoray.data.cohorts.simulation_settings import SimulatedChannel
from somnoray.data.recordings.recording import Channel, Recording
from somnoray.data.recordings.stages import Scoring
from somnoray.data.recordings.units import standardise_unit
from somnoray.data.simulator import body_signals, eeg_and_eog
from somnoray.data.simulator.people_and_devices import Device, Person
from somnoray.data.simulator.sleep_course import Sleep, simulate_sleep
from somnoray.data.simulator.wave_shapes import Timeline, Wave

_EEG = re.compile(r"(Fp|F|C|P|O|T)[\dz](-\w+)?")
_EOG = re.compile(r"EOG(-[LR])?|E[12](-\w+)?")
_BREATHING = ("Airflow", "NasalPressure", "Thorax", "Abdomen")


def simulate_night(
    channels: dict[str, SimulatedChannel], epochs: int, seed: int, person: str, record: str
) -> tuple[Recording, Scoring]:
    """Simulates a night. The same arguments give the same night, and a `person` fixed traits."""
    traits = traits_of(seed, person)
    sleep = simulate_sleep(epochs, traits, random_for(seed, record, "sleep"))
    night = _Night(seed, record, traits, Device.draw(random_for(seed, record, "device")), sleep)
    recorded = {name: night.channel(name, layout) for name, layout in channels.items()}
    return Recording(recorded, simulated=True), sleep.scoring


def traits_of(seed: int, person: str) -> Person:
    return Person.draw(random_for(seed, "person", person))


def random_for(seed: int, *purpose: str) -> Generator:
    """A random generator that depends only on the seed and the purpose."""
    return np.random.default_rng([seed, *(zlib.crc32(word.encode()) for word in purpose)])


@dataclass(frozen=True)
class _Night:
    """Simulates the channels of one night."""

    seed: int
    record: str
    person: Person
    device: Device
    sleep: Sleep

    def channel(self, name: str, layout: SimulatedChannel) -> Channel:
        wave = self._wave(name, Timeline(self.sleep.seconds, layout.rate)) * layout.scale
        unit, _ = standardise_unit(layout.unit)
        return Channel(wave.astype(np.float32), layout.rate, unit, layout.label)

    def _random(self, *purpose: str) -> Generator:
        """A new generator. Channels with the same purpose draw the same numbers and events."""
        return random_for(self.seed, self.record, *purpose)

    def _wave(self, name: str, timeline: Timeline) -> Wave:
        sleep, person, random = self.sleep, self.person, self._random(name)
        if _EEG.fullmatch(name):
            return self._amplified(self._scalp(name, timeline, 1, 0.06), timeline, random)
        if _EOG.fullmatch(name):
            return self._amplified(self._scalp(name, timeline, 0.5, 1), timeline, random)
        if name == "Chin":
            return self._amplified(
                body_signals.chin(sleep, person, timeline, random), timeline, random
            )
        if name == "ECG":
            return self._amplified(self._heartbeat(timeline), timeline, random)
        if name in _BREATHING:
            breath = body_signals.breathing(
                name, sleep, person, timeline, self._random("breathing")
            )
            return breath * random.lognormal(0, 0.3) + random.normal(0, 0.01, timeline.length)
        if name == "SpO2":
            return body_signals.oxygen(sleep, person, timeline, random)
        if name in ("M1", "M2"):
            return random.normal(0, 1.5, timeline.length)
        if name in body_signals.BEDSIDE:
            return body_signals.bedside(name, sleep, timeline, random)
        raise SomnorayError(
            f"simulation.channels: cannot simulate '{name}'. Use an EEG or EOG name, or one of "
            f"Chin, ECG, SpO2, M1, M2, {', '.join([*_BREATHING, *body_signals.BEDSIDE])}."
        )

    def _scalp(self, name: str, timeline: Timeline, brain_share: float, eye_share: float) -> Wave:
        sleep, person = self.sleep, self.person
        cortex = eeg_and_eog.background(sleep, person, timeline, self._random(name, "background"))
        cortex += eeg_and_eog.graphoelements(
            sleep, person, timeline, self._random("graphoelements")
        )
        side = -1 if re.match(r"EOG-R|[A-Za-z]+[2468]", name) else 1
        eyes = side * eeg_and_eog.gaze(sleep, timeline, self._random("gaze"))
        eyes += eeg_and_eog.blinks(sleep, timeline, self._random("blinks"))
        artefacts = body_signals.movement_artefact(sleep, timeline, self._random(name, "movement"))
        artefacts += self.device.heartbeat_leak * self._heartbeat(timeline)
        return brain_share * cortex + eye_share * eyes + artefacts

    def _heartbeat(self, timeline: Timeline) -> Wave:
        return body_signals.heartbeat(self.sleep, self.person, timeline, self._random("heart"))

    def _amplified(self, wave: Wave, timeline: Timeline, random: Generator) -> Wave:
        device = self.device
        wave = wave + random.normal(0, device.noise_microvolts, timeline.length)
        if device.mains_hz < timeline.rate / 2:
            wave += device.mains_microvolts * np.sin(2 * np.pi * device.mains_hz * timeline.times())
        if device.high_pass_hz < timeline.rate / 2:
            coupling = butter(1, device.high_pass_hz, "highpass", fs=timeline.rate, output="sos")
            wave = sosfilt(coupling, wave)
        return wave * device.gain
