"""Tasks that each read one record and write it out. A bad record does not stop the others."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from somnoray.common.errors import failure_reason
from somnoray.common.map_nights import MapNights
from somnoray.data.cohorts.night_checks import check_night
from somnoray.data.cohorts.record_reader import Night, RecordReader


@dataclass(frozen=True)
class RecordTask(ABC):
    """Reads and checks one record, then passes the night to `write`."""

    reader: RecordReader

    def __call__(self) -> str | None:
        """Returns why the record failed, if it did. A storage outage raises instead."""
        try:
            night = check_night(self.reader.read(), self.reader.cohort)
        except Exception as error:
            return failure_reason(error, self.reader.record.paths[0])
        return self.write(night)

    @abstractmethod
    def write(self, night: Night) -> str | None:
        """Writes the night, or returns the reason why it was not written."""


def run_record_tasks(
    title: str, tasks: Sequence[RecordTask], map_nights: MapNights
) -> dict[str, str]:
    """Runs the tasks, and returns the reason for each record that failed."""
    reasons = zip(tasks, map_nights(title, tasks), strict=True)
    return {task.reader.record.name: reason for task, reason in reasons if reason}
