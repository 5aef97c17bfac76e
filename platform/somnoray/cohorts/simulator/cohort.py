"""Writes a simulated cohort to a folder."""

import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from somnoray.cohorts.declaration import Cohort, Simulation
from somnoray.cohorts.simulator.night import simulate_night
from somnoray.cohorts.simulator.writers import encode_edf, encode_nsrr_xml, encode_stage_list
from somnoray.errors import SomnorayError, listed
from somnoray.locations import Location
from somnoray.progress import tracked
from somnoray.recordings.edf import EdfFile
from somnoray.recordings.scoring import EPOCH_SECONDS

MAX_HOURS = 48
MAX_NIGHTS = 100_000
_MAX_THREADS = 4
_SCORING_ENCODERS = {"stage-list": encode_stage_list, "nsrr-xml": encode_nsrr_xml}


def simulate_cohort(
    cohort: Cohort, folder: Location, nights: int, hours: float, seed: int
) -> list[str]:
    """Returns the names of the records written."""
    layout = cohort.simulation
    if layout is None:
        raise SomnorayError(f"The declaration of {cohort.name} has no `simulation`. Add one.")
    if not EPOCH_SECONDS / 3600 <= hours <= MAX_HOURS:
        raise SomnorayError(f"--hours is {hours:g}. Give between one epoch and {MAX_HOURS} hours.")
    if not 1 <= nights <= MAX_NIGHTS:
        raise SomnorayError(f"--nights is {nights}. Give 1 to {MAX_NIGHTS:,}.")
    epochs = round(hours * 3600 / EPOCH_SECONDS)
    records = [layout.record.format(number=layout.first_number + n) for n in range(nights)]
    _refuse_to_overwrite_real_files([_files(cohort, layout, folder, name) for name in records])

    def write(record: str) -> str:
        recording, scoring = simulate_night(layout.channels, epochs, seed, record, record)
        signal_file, scoring_file = _files(cohort, layout, folder, record)
        signal_file.write(encode_edf(recording, layout.channels))
        scoring_file.write(_SCORING_ENCODERS[cohort.scoring.format](scoring, cohort.stages))
        return record

    with ThreadPoolExecutor(min(_MAX_THREADS, os.cpu_count() or 1)) as threads:
        return list(tracked(threads.map(write, records), "Simulating", nights))


def _files(
    cohort: Cohort, layout: Simulation, folder: Location, record: str
) -> tuple[Location, Location]:
    return (
        folder / layout.signal_folder / cohort.signals.file.format(record=record),
        folder / layout.scoring_folder / cohort.scoring.file.format(record=record),
    )


def _refuse_to_overwrite_real_files(pairs: list[tuple[Location, Location]]) -> None:
    real = [
        file.uri
        for signals, scoring in pairs
        for file in (signals, scoring)
        if file.exists() and not _is_simulated(signals)
    ]
    if real:
        raise SomnorayError(
            f"Simulating would overwrite {listed(real, most=2)}, which the simulator did not "
            "write. Choose another folder."
        )


def _is_simulated(signal_file: Location) -> bool:
    with suppress(SomnorayError), signal_file.open() as file:
        return EdfFile(file, signal_file.name).simulated
    return False
