"""Short ways to read files as ingest does."""

from dataclasses import dataclass

from somnoray.common.storage import Location
from somnoray.data.cohorts.declaration import Cohort
from somnoray.data.recordings.montage import read_montage
from somnoray.data.recordings.reading_options import ReadingOptions
from somnoray.data.recordings.scoring_formats.detect_format import parse_scoring
from somnoray.data.recordings.signal_formats.open_signals import open_signals
from somnoray.data.store.cohort_store import CohortStore
from somnoray.data.store.night_file import read_night
from support.experiments import ingest_here
from support.files import put


def letters(stages):
    """One letter an epoch: W, 1, 2, 3, R, and ? for unscored."""
    return "".join("W123R?"[stage] for stage in stages)


def recording_of(file, *names, units=None):
    with open_signals(file) as source:
        return read_montage(source, {name: [name] for name in names}, [names], units)


def parsed(content, **reading):
    content = content.encode() if isinstance(content, str) else content
    return parse_scoring(content, "night.txt", ReadingOptions(**reading))


@dataclass
class Ingested:
    store: CohortStore
    nights: dict
    failures: dict
    warnings: list

    def read(self, record):
        return read_night(self.store.night_file(record))[1:]

    @property
    def stages(self):
        assert not self.failures
        return {name: letters(night.stages) for name, night in self.nights.items()}


def ingested(cohort, folder, files=None, **reading):
    """Puts the files into `folder/in`, and ingests all that is there."""
    folder, declared = Location.of(folder), Cohort.load(cohort, ReadingOptions(**reading))
    result = ingest_here(declared, put(folder / "in", files or {}), folder / "store")
    nights = {night.record: night for night in result.nights}
    store = CohortStore.within(folder / "store", declared.name)
    return Ingested(store, nights, result.failures, result.warnings)
