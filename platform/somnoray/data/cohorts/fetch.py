"""Downloads the files that an open cohort's declaration reads, and verifies their checksums."""

import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from threading import Event

from somnoray.common.errors import SomnorayError, StorageError
from somnoray.common.progress import print_status, tracked
from somnoray.common.storage import Location
from somnoray.data.cohorts.declaration import Cohort
from somnoray.data.cohorts.file_patterns import match_files, named_like
from somnoray.data.cohorts.http_download import Downloader
from somnoray.data.recordings.signal_formats.open_signals import companions

CHECKSUMS = "SHA256SUMS.txt"
_LINE = re.compile(r"^([0-9a-fA-F]{64})[ \t]+\*?(?:\./)?(.+?)\s*$", re.MULTILINE)


@dataclass(frozen=True)
class Fetched:
    """The outcome of a fetch. `records` counts records, and the other fields are about files."""

    records: int
    downloaded: int
    skipped: int
    failures: dict[str, str]


def fetch_cohort(
    cohort: Cohort, folder: Location, limit: int | None, jobs: int, mirror: str | None
) -> Fetched:
    """Downloads the first `limit` records, `jobs` files at a time."""
    if not (url := mirror or cohort.download):
        how = cohort.access or "Its declaration has no `download` address."
        raise SomnorayError(
            f"{cohort.name} cannot be fetched. {how} Then run: somnoray ingest {cohort.name} FOLDER"
        )
    stop = Event()
    downloader = Downloader(url.rstrip("/"), folder, stop)
    checksums = _checksums(downloader.text(CHECKSUMS))
    records, paths = _wanted(cohort, checksums, limit)
    if not records:
        raise SomnorayError(f"{url}: {CHECKSUMS} lists no {cohort.name} record. Check the address.")
    print_status(f"Fetching {records:,} record(s), {len(paths):,} files. {cohort.credit}")

    def fetch(path: str) -> bool | str:
        try:
            return downloader.fetch(path, checksums[path])
        except StorageError:
            raise
        except SomnorayError as error:
            return str(error)

    with ThreadPoolExecutor(jobs) as threads:
        try:
            outcomes = list(tracked(threads.map(fetch, paths), "Fetching", len(paths)))
        finally:
            stop.set()
    failures = {
        path: outcome
        for path, outcome in zip(paths, outcomes, strict=True)
        if isinstance(outcome, str)
    }
    return Fetched(records, outcomes.count(True), outcomes.count(False), failures)


def _checksums(text: str) -> dict[str, str]:
    """The checksum of each listed path, except paths that would leave the folder."""
    return {
        path: checksum.lower()
        for checksum, path in _LINE.findall(text)
        if not {"", ".", ".."} & set(re.split(r"[/\\]", path)) and path.isprintable()
    }


def _wanted(cohort: Cohort, checksums: dict[str, str], limit: int | None) -> tuple[int, list[str]]:
    records = match_files(cohort, checksums)[:limit]
    paths = [path for _, files in records for group in files.values() for path in group]
    paths += [other for path in paths for other in companions(path) if other in checksums]
    paths += [path for table in cohort.tables for path in named_like(table.file, checksums)]
    return len(records), sorted(set(paths))
