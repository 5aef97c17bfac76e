"""What the rows share: a simulated night, and timing two things side by side."""

import re
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from somnoray.cluster import trial_resources
from somnoray.common.storage import Location
from somnoray.data.cohorts.declaration import Cohort
from somnoray.data.cohorts.record_reader import read_channels
from somnoray.data.recordings.recording import Recording
from somnoray.data.recordings.signal_formats.open_signals import open_signals
from somnoray.data.simulator.simulate_cohort import simulate_cohort

CORES = 2
EPOCHS = 960
EEG = "EEG3"


@dataclass(frozen=True)
class Times:
    """Seconds for the same work."""

    ours: float
    baseline: float
    remark: str = ""


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def side_by_side(
    ours: Callable[[], object], baseline: Callable[[], object], rounds: int = 5
) -> Times:
    """Medians after a first round to warm up. They take turns, so that drift hits both."""
    times = [(seconds(ours), seconds(baseline)) for _ in range(rounds + 1)]
    return Times(*map(statistics.median, zip(*times[1:], strict=True)))


def machine(has_bfloat16: bool) -> str:
    name = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()) or ["a CPU"]
    bfloat16 = "with bfloat16" if has_bfloat16 else "without bfloat16"
    return f"{trial_resources.cores()} cores of {name[0]}, {bfloat16}"


def simulated_night(folder: Path, hours: int = 8) -> Path:
    """The EDF of one night in MESA's layout, made on first use."""
    cohort = f"{hours}h"
    if not (folder / cohort).exists():
        simulate_cohort(Cohort.load("mesa"), Location.of(folder / cohort), 1, hours, seed=0)
    return max((folder / cohort).rglob("*.edf"), key=lambda file: file.stat().st_size)


def simulated_recording(folder: Path) -> Recording:
    with open_signals(simulated_night(folder)) as file:
        return read_channels(Cohort.load("mesa"), file)
