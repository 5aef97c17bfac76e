"""Many short nights, cut from a few simulated ones, and a spec to train on them."""

from concurrent.futures import ThreadPoolExecutor

import edfio
import numpy as np

from somnoray.data.cohorts.simulation_settings import SimulatedChannel
from somnoray.data.recordings.recording import SIMULATOR_MARK
from support.experiments import TINY
from support.files import edf, put, signal

_NAMES = ["W", "REM", "N1", "N2", "N3", "N3", "?", "?", "?"]
ON_TWO_NODES = TINY | {
    "data": {"cohort": "folder"},
    # Without validation the last pass is kept, so every pass bears on the weights.
    "split": {"test": 0.1, "validation": 0},
    # A node of the test cluster has three CPUs, and so holds one such worker.
    "resources": {"workers": 2, "cpus_per_worker": 2},
    "training": {"phases": [TINY["training"]["phases"][0] | {"passes": 6, "steps": 25}]},
}


def cut_nights(source, target, count, epochs=20):
    wholes = [
        (
            edfio.read_edf(file).get_signal("C3A2").data.reshape(-1, 30 * 128),
            [_NAMES[int(x)] for x in (source / f"{file.stem}_stage.txt").read_text().split()],
        )
        for file in sorted(source.glob("*.rec"))
    ]

    def write(number):
        random, (samples, stages) = np.random.default_rng(number), wholes[number % len(wholes)]
        cut = slice(first := random.integers(len(samples) - epochs), first + epochs)
        eeg = signal("C3-M2", samples[cut].ravel() * random.uniform(0.8, 1.2), 128)
        content = edf(eeg, recording=edfio.Recording(equipment_code=SIMULATOR_MARK))
        name = f"p{number:05d}"
        put(target, {f"{name}.edf": content, f"{name}_hypnogram.txt": "\n".join(stages[cut])})

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(write, range(count)))
    return target


EEG = {"C4-M1": SimulatedChannel(label="EEG", rate=100, unit="uV")}
