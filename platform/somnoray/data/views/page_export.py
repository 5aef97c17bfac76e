"""Writes a cohort as PSG images and JSON, from which nobody can be identified by name or date."""

import itertools
import secrets
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from somnoray.common.errors import SomnorayError
from somnoray.common.map_nights import MapNights
from somnoray.common.storage import Location
from somnoray.data.cohorts.declaration import Cohort
from somnoray.data.cohorts.discovery import discover
from somnoray.data.cohorts.record import Record
from somnoray.data.cohorts.record_reader import Night, RecordReader
from somnoray.data.cohorts.record_task import RecordTask, run_record_tasks
from somnoray.data.recordings.page_images import encode_page
from somnoray.data.recordings.recording import SIMULATOR_MARK
from somnoray.data.recordings.stages import EPOCH_SECONDS, Stage
from somnoray.data.views.page import Absent, page_drawer
from somnoray.data.views.page_drawing import PAGE_CHANNELS


def export_cohort(
    cohort: Cohort,
    source: Location,
    target: Location,
    absent: Absent,
    key_file: Location | None,
    map_nights: MapNights,
) -> tuple[int, dict[str, str]]:
    """Exports every record. Returns how many were written, and the reason for each failure."""
    if target.files():
        raise SomnorayError(
            f"{target}: is not empty, and serial numbers would clash. Choose another."
        )
    if key_file and key_file.uri.startswith(f"{target}/"):
        raise SomnorayError(f"--key would undo the de-identification within {target}. Move it.")
    discovery = discover(cohort, source)
    serials = _serial_numbers(discovery.records)
    if key_file:
        key_file.write_json(serials)
    tasks = [
        ExportTask(RecordReader(cohort, source, record), serials[record.name], absent, target)
        for record in discovery.records
    ]
    failures = run_record_tasks("Drawing", tasks, map_nights)
    return len(tasks) - len(failures), discovery.failures | failures


def _serial_numbers(records: Sequence[Record]) -> dict[str, str]:
    """Each record's serial number. A person has one number, drawn in secret, for all nights."""
    people = sorted({record.person for record in records})
    secrets.SystemRandom().shuffle(people)
    numbers = {person: number for number, person in enumerate(people, start=1)}
    nights = Counter[str]()
    serials = {}
    for record in records:
        nights[record.person] += 1
        serials[record.name] = f"X{numbers[record.person]:04d}-XX-01-{nights[record.person]:04d}"
    return serials


@dataclass(frozen=True)
class ExportTask(RecordTask):
    """Writes one record's pages and annotations under its serial number."""

    serial: str
    absent: Absent
    target: Location

    def write(self, night: Night) -> str | None:
        channels = {
            name: channel
            for name, channel in night.recording.channels.items()
            if name in PAGE_CHANNELS
        }
        if not channels:
            return f"It has none of the channels of a page: {', '.join(PAGE_CHANNELS)}."
        drawer, serial = page_drawer(channels, self.absent), self.serial
        folder = self.target / serial.rpartition("-")[0] / serial
        for epoch in range(len(night.scoring.stages)):
            page = drawer.draw(night.scoring.onset + epoch * EPOCH_SECONDS)
            (folder / f"{serial}_standard/{serial}_{epoch + 1:04d}.png").write(encode_page(page))
        (folder / f"{serial}.json").write_json({"Patient": [_annotations(night, serial)]})
        return None


def _annotations(night: Night, serial: str) -> dict[str, object]:
    events, start = [], 1
    for stage, run in itertools.groupby(night.scoring.stages):
        end = start + len(list(run))
        name = "Wake" if stage == Stage.W else Stage(stage).name
        events.append({"Event_Label": name, "Start_Epoch": start, "End_Epoch": end})
        start = end
    record = {"Patient_Number": serial, "Num_of_Image(epoch)": start - 1, "Event": events}
    return {**record, "Made_By": SIMULATOR_MARK} if night.recording.simulated else record
