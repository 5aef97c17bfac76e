"""Prints the tables of docs/sizing.md: measured bytes and FLOPs, scaled up to SHHS-1 and MESA."""

import argparse
import math
import shutil
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.utils.flop_counter import FlopCounterMode

from somnoray.common.storage import Location
from somnoray.data.cohorts.declaration import Cohort
from somnoray.data.recordings.stages import EPOCH_SECONDS
from somnoray.data.simulator.simulate_cohort import simulate_cohort
from somnoray.data.store.cohort_store import CohortStore
from somnoray.data.store.ingest import plan_ingest, run_ingest
from somnoray.data.store.night_file import read_night
from somnoray.data.views.view_task import ViewTask
from somnoray.experiments.runs.night_selection import select_nights
from somnoray.experiments.spec.build_experiment import build_experiment
from somnoray.experiments.spec.checked_experiment import Experiment
from somnoray.experiments.spec.spec_request import SpecRequest
from somnoray.training.samplers import make_sampler

SIMULATED_HOURS = 2
REAL_RECORD = "ucddb022"
EPOCHS_PER_HOUR = round(3600 / EPOCH_SECONDS)
FLOAT_BYTES = 4
# The weights, their gradients, and up to three moments of Adam.
COPIES_OF_WEIGHTS = 5
# The published counts, and an assumed mean length in hours.
NIGHTS = {"shhs1": 5793, "mesa": 2056}
HOURS = {"shhs1": 8.5, "mesa": 10.5}
RUNS = [
    ("utime/shhs1", ["shhs1"]),
    ("utime/shhs1", ["shhs1", "mesa"]),
    ("fullsleepnet/shhs1", ["shhs1"]),
    ("fullsleepnet/mesa", ["mesa"]),
    ("usleep/across-cohorts", ["shhs1", "mesa"]),
]


@dataclass(frozen=True)
class StoredNight:
    hours: float
    samples: int
    parquet_bytes: int

    @property
    def bytes_per_sample(self) -> float:
        return self.parquet_bytes / self.samples


@dataclass(frozen=True)
class Step:
    """One optimiser step on a whole batch of windows."""

    window: int
    forward_flops: int
    flops: int
    memory_bytes: int


def store_night(cohort: Cohort, source: Path, store: Path) -> StoredNight:
    own = CohortStore.within(store, cohort.name)
    plan = plan_ingest(cohort, Location.of(source), own)
    [night] = run_ingest(plan, lambda _, tasks: [task() for task in tasks]).nights
    file = own.night_file(night.record)
    channels = list(read_night(file)[1].channels.values())
    return StoredNight(
        hours=len(channels[0].samples) / channels[0].rate / 3600,
        samples=sum(len(channel.samples) for channel in channels),
        parquet_bytes=Path(file.path).stat().st_size,
    )


def simulated_night(name: str, folder: Path) -> StoredNight:
    cohort = Cohort.load(name)
    simulate_cohort(cohort, Location.of(folder / name), nights=1, hours=SIMULATED_HOURS, seed=0)
    return store_night(cohort, folder / name, folder / "store")


def real_night(data: Path, folder: Path) -> StoredNight:
    (folder / "real").mkdir()
    for name in (f"{REAL_RECORD}.rec", f"{REAL_RECORD}_stage.txt"):
        shutil.copyfile(data / "ucddb" / name, folder / "real" / name)
    return store_night(Cohort.load("svuh-ucd"), folder / "real", folder / "store")


def cached_bytes(experiment: Experiment, store: Path) -> float:
    """Caches each cohort's simulated night, and scales its files to the whole cohort."""
    names = [cohort.name for cohort in experiment.cohorts]
    nights = {name: list(CohortStore.within(store, name).nights().values()) for name in names}
    arousals = experiment.spec.data.arousal_names if experiment.skeleton.finds_arousals else None
    total = 0.0
    for selected in select_nights(experiment, Location.of(store), nights).chosen:
        task = ViewTask(experiment.spec.view, selected, arousals)
        task()
        views = filter(None, [*task.targets.input_views, task.targets.arousals])
        size = sum(Path(view.file.path).stat().st_size for view in views)
        total += size / len(selected.epochs) * epochs_of(selected.cohort) * NIGHTS[selected.cohort]
    return total


def epochs_of(cohort: str) -> int:
    return round(HOURS[cohort] * EPOCHS_PER_HOUR)


def lstm_as_products(lstm: nn.LSTM, steps: Tensor) -> tuple[Tensor, None]:
    """An LSTM's shapes and matrix products, for all steps at once. PyTorch's counter misses a
    fused LSTM, and on the meta device would walk through a night step by step."""
    if lstm.bidirectional or lstm.num_layers > 1:
        raise NotImplementedError("Only an LSTM of one layer and one direction is counted.")
    gates = steps @ lstm.weight_ih_l0.T
    gates = gates + gates[..., : lstm.hidden_size].tanh() @ lstm.weight_hh_l0.T
    return gates.sigmoid()[..., : lstm.hidden_size].contiguous(), None


def measure_step(experiment: Experiment, longest_night: int) -> Step:
    """On the meta device, which works out shapes and computes nothing."""
    model, [phase] = experiment.skeleton.train(), experiment.spec.training.phases
    model.mode = phase.mode
    for module in model.modules():
        if isinstance(module, nn.LSTM):
            module.forward = partial(lstm_as_products, module)
    window = phase.mode.window or longest_night
    window = min(window, model.longest_window or window)
    inputs = torch.empty(phase.batch_size, window, *experiment.epoch_shape, device="meta")
    saved: set[torch.UntypedStorage] = set()

    def note(tensor: Tensor) -> Tensor:
        saved.add(tensor.untyped_storage())
        return tensor

    with FlopCounterMode(display=False) as counter:
        with torch.autograd.graph.saved_tensors_hooks(note, lambda tensor: tensor):
            logits = model(inputs)
        forward_flops = counter.get_total_flops()
        sum(part.sum() for part in logits if part is not None).backward()
    weights = COPIES_OF_WEIGHTS * FLOAT_BYTES * model.parameter_count()
    memory = weights + sum(storage.nbytes() for storage in saved)
    return Step(window, forward_flops, counter.get_total_flops(), memory)


def measure_pass(experiment: Experiment, step: Step) -> tuple[int, float]:
    """The steps of one pass, and its FLOPs with validation, by the spec's own split and sampler."""
    spec, [phase] = experiment.spec, experiment.spec.training.phases
    cohort_of = {f"{name}/{at}": name for name in spec.data.cohort for at in range(NIGHTS[name])}
    traits = {night: {"cohort": name} for night, name in cohort_of.items()}
    [fold] = spec.split.make({night: night for night in cohort_of}, spec.seed, traits)
    cohorts = [cohort_of[night] for night in fold.train]
    stages = [np.zeros(epochs_of(name), np.int8) for name in cohorts]
    windows = make_sampler(phase.sampler, stages, cohorts, step.window).windows_per_pass
    steps = phase.steps or math.ceil(windows / phase.batch_size)
    validated = sum(math.ceil(epochs_of(cohort_of[x]) / step.window) for x in fold.validation)
    return steps, steps * step.flops + validated * step.forward_flops / phase.batch_size


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(row)} |")
    print()


def print_storage(simulated: dict[str, StoredNight], real: StoredNight) -> None:
    measured = {f"Simulated `{name}`": night for name, night in simulated.items()}
    print_table(
        ["Measured night", "Million samples an hour", "Stored MB an hour", "Bytes a sample"],
        (
            [
                name,
                f"{night.samples / night.hours / 1e6:.2f}",
                f"{night.parquet_bytes / night.hours / 1e6:.2f}",
                f"{night.bytes_per_sample:.2f}",
            ]
            for name, night in (measured | {f"Real `{REAL_RECORD}`": real}).items()
        ),
    )
    rows = []
    for name, night in simulated.items():
        samples = night.samples / night.hours * HOURS[name]
        sizes = (2, night.bytes_per_sample, real.bytes_per_sample)
        totals = [f"{samples * NIGHTS[name] * size / 1e9:,.0f}" for size in sizes]
        rows.append([f"`{name}`", *totals, f"{samples * FLOAT_BYTES / 1e6:.0f}"])
    header = ["Estimate", "EDF, GB", "Store as simulated, GB", "Store as real EEG, GB"]
    print_table([*header, "One night in memory, MB"], rows)


def print_training(store: Path, teraflops: float) -> None:
    sizes, times = [], []
    for name, cohorts in RUNS:
        # A short simulated night may lack a stage that the spec requires.
        overrides = {"data.cohort": cohorts, "data.require": []}
        experiment = build_experiment(SpecRequest.of(name, overrides=overrides))
        [phase] = experiment.spec.training.phases
        step = measure_step(experiment, max(map(epochs_of, cohorts)))
        steps, flops = measure_pass(experiment, step)
        hours = flops / (teraflops * 1e12) / 3600
        read = steps * phase.batch_size * step.window * math.prod(experiment.epoch_shape)
        run = [f"`{name}`", ", ".join(cohorts)]
        cached = cached_bytes(experiment, store)
        gigabytes = (cached / 1e9, read * FLOAT_BYTES / 1e9, step.memory_bytes / 1e9)
        sizes.append([*run, *(f"{size:.1f}" for size in gigabytes)])
        counts = [f"{step.flops / 1e9:,.0f}", f"{steps:,}", f"{hours * 60:.1f}"]
        ends = (phase.stop.patience + 1, phase.passes)
        times.append([*run, *counts, *(f"{hours * n:,.1f} ({n:,})" for n in ends)])
    run = ["Spec", "Cohorts"]
    print_table([*run, "View cache, GB", "Read a pass, GB", "GPU memory a batch, GB"], sizes)
    ends = ["Fewest GPU-hours (passes)", "Most GPU-hours (passes)"]
    print_table([*run, "GFLOP a step", "Steps a pass", "GPU-minutes a pass", *ends], times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="The folder of real data in docs/results.md.")
    parser.add_argument("--teraflops", type=float, default=5, help="What one GPU sustains.")
    options = parser.parse_args()
    if not (options.data / "ucddb" / f"{REAL_RECORD}.rec").is_file():
        parser.error(f"{options.data} has no ucddb/{REAL_RECORD}.rec.")
    if not options.teraflops > 0:
        parser.error("--teraflops must be above 0.")
    with tempfile.TemporaryDirectory(prefix="somnoray-") as name:
        folder = Path(name)
        simulated = {cohort: simulated_night(cohort, folder) for cohort in NIGHTS}
        print_storage(simulated, real_night(options.data, folder))
        print_training(folder / "store", options.teraflops)


if __name__ == "__main__":
    main()
