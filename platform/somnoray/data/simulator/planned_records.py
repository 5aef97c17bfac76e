"""Which records a simulated cohort has, and what each of them holds."""

import math
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count, islice

import numpy as np

from somnoray.common.errors import SomnorayError
from somnoray.data.cohorts.declaration import Cohort
from somnoray.data.cohorts.file_patterns import match_files
from somnoray.data.cohorts.lab_folder import name_and_person
from somnoray.data.cohorts.record import Metadata, Record
from somnoray.data.cohorts.simulation_settings import FileFormat, Layout, Simulation
from somnoray.data.recordings.recording import Channel, Recording
from somnoray.data.recordings.stages import EPOCH_SECONDS, Scoring, Stage, Stages
from somnoray.data.simulator.simulate_night import random_for, simulate_night, traits_of
from somnoray.data.simulator.sleep_course import BREATHING_KINDS, second_scorer_stages


@dataclass(frozen=True)
class PlannedRecord:
    """A record to simulate, named as ingest will name it, with the files to write."""

    record: Record
    layout: Layout
    files: dict[str, FileFormat]


@dataclass(frozen=True, eq=False)
class SimulatedRecord:
    """A simulated night, ready to be written in its layout."""

    cohort: Cohort
    name: str
    layout: Layout
    recording: Recording
    scoring: Scoring
    second_stages: Stages
    metadata: Metadata


def plan_records(cohort: Cohort, simulation: Simulation, nights: int) -> list[PlannedRecord]:
    """The cohort's first `nights` records."""
    planned = list(islice(_every_record(cohort, simulation), nights))
    if len(planned) < nights:
        raise SomnorayError(
            f"--nights is {nights}, and the names of {cohort.name} allow {len(planned)}. Lower it."
        )
    return planned


def _every_record(cohort: Cohort, simulation: Simulation) -> Iterator[PlannedRecord]:
    for turn in count():
        layouts = [
            layout for layout in simulation.layouts.values() if turn < (layout.people or math.inf)
        ]
        if not layouts:
            return
        for layout in layouts:
            for night in range(1, layout.nights + 1):
                yield _planned(cohort, layout, layout.first_number + turn, night)


def _planned(cohort: Cohort, layout: Layout, number: int, night: int) -> PlannedRecord:
    unique = str(uuid.uuid5(uuid.NAMESPACE_OID, f"{number} {night}")).replace("-", "_")
    fields = {"number": number, "night": night, "uuid": unique}
    try:
        stem = layout.record.format(**fields)
        files = {path.format(record=stem, **fields): kind for path, kind in layout.files.items()}
    except (KeyError, IndexError, ValueError) as error:
        raise SomnorayError(
            f"simulation: cannot fill in {error}. Use {{number}}, {{night}} and {{uuid}}."
        ) from None
    if not cohort.records:
        return PlannedRecord(Record(*name_and_person(next(iter(files)))), layout, files)
    if len(matches := match_files(cohort, files)) != 1:
        raise SomnorayError(f"simulation: {', '.join(files)} do not fit `records`. Change one.")
    return PlannedRecord(matches[0][0], layout, files)


def simulate_record(cohort: Cohort, plan: PlannedRecord, epochs: int, seed: int) -> SimulatedRecord:
    """Simulates a planned record, with its layout's lead, tail and unscored epochs."""
    layout, name, person = plan.layout, plan.record.name, plan.record.person
    lead, tail = (
        math.ceil(seconds / EPOCH_SECONDS) for seconds in (layout.lead_seconds, layout.tail_seconds)
    )
    recording, whole = simulate_night(layout.channels, lead + epochs + tail, seed, person, name)
    cut = lead * EPOCH_SECONDS - layout.lead_seconds
    end = layout.lead_seconds + epochs * EPOCH_SECONDS
    channels = {
        name: _excerpt(channel, cut, end + layout.tail_seconds)
        for name, channel in recording.channels.items()
    }
    events = tuple(
        replace(event, onset=round(event.onset - cut, 1))
        for event in whole.events
        if layout.lead_seconds <= event.onset - cut < end - event.duration
    )
    stages = whole.stages[lead : lead + epochs].copy()
    second = second_scorer_stages(stages, random_for(seed, name, "second scorer"))
    inner = random_for(seed, name, "unscored").permutation(np.arange(1, epochs - 1))
    stages[inner[: min(layout.unscored_epochs, epochs // 4)]] = Stage.UNSCORED
    scoring = Scoring(stages, layout.lead_seconds, events)
    recording = replace(recording, channels=channels)
    metadata = _metadata(scoring, seed, person)
    return SimulatedRecord(cohort, name, layout, recording, scoring, second, metadata)


def _excerpt(channel: Channel, start: int, seconds: int) -> Channel:
    first = round(start * channel.rate)
    return replace(channel, samples=channel.samples[first : first + round(seconds * channel.rate)])


def _metadata(scoring: Scoring, seed: int, person: str) -> Metadata:
    hours_asleep = max(1, int(np.count_nonzero(scoring.stages > Stage.W))) * EPOCH_SECONDS / 3600
    kinds = [event.kind for event in scoring.events]
    return {
        "age": float(round(traits_of(seed, person).age)),
        "sex": "female" if random_for(seed, person, "sex").random() < 0.5 else "male",
        "ahi": round(sum(map(kinds.count, BREATHING_KINDS)) / hours_asleep, 2),
        "arousal_index": round(kinds.count("arousal") / hours_asleep, 2),
    }
