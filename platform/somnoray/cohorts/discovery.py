"""Finds a cohort's records anywhere below a folder."""

import re
from collections import defaultdict
from dataclasses import dataclass

from somnoray.cohorts.declaration import Cohort
from somnoray.errors import SomnorayError, listed
from somnoray.locations import Location


@dataclass(frozen=True)
class Record:
    name: str
    person: str
    signal_file: Location
    scoring_file: Location
    file_stamps: tuple[str, str]


@dataclass(frozen=True)
class Discovery:
    records: list[Record]
    failures: dict[str, str]


def discover(cohort: Cohort, source: Location) -> Discovery:
    stamps = source.files()
    signals = _match(cohort, cohort.signals.file, r"(\.gz)?", stamps)
    scorings = _match(cohort, cohort.scoring.file, "", stamps)
    if not signals:
        raise SomnorayError(_nothing_found(cohort, source, stamps))
    records, failures = [], {}
    for key in sorted(signals.keys() | scorings.keys()):
        first = (signals[key] or scorings[key])[0]
        groups = _spelled_as_declared(cohort, first)
        name = groups["record"]
        problem = _pairing_problem(signals[key], cohort.signals.file.format(record=name), source)
        problem = problem or _pairing_problem(
            scorings[key], cohort.scoring.file.format(record=name), source
        )
        if problem:
            failures[name] = problem
            continue
        signal, scoring = signals[key][0].string, scorings[key][0].string
        person = cohort.person.format(**groups)
        pair = (stamps[signal], stamps[scoring])
        records.append(Record(name, person, source / signal, source / scoring, pair))
    return Discovery(records, failures)


def _match(
    cohort: Cohort, pattern: str, suffix: str, paths: dict[str, str]
) -> dict[str, list[re.Match[str]]]:
    before, after = map(re.escape, pattern.split("{record}"))
    expression = re.compile(
        rf"(?:.*/)?{before}(?P<record>{cohort.record}){after}{suffix}", re.IGNORECASE
    )
    matches = defaultdict(list)
    for path in paths:
        hidden = any(part.startswith(".") for part in path.split("/"))
        if not hidden and (found := expression.fullmatch(path)) and "/" not in found["record"]:
            matches[found["record"].casefold()].append(found)
    return matches


def _spelled_as_declared(cohort: Cohort, found: re.Match[str]) -> dict[str, str]:
    """A copy with its names in another letter case holds the same records and people."""
    name = found["record"]
    for spelling in (name, name.lower(), name.upper()):
        if exact := re.fullmatch(f"(?P<record>{cohort.record})", spelling):
            return exact.groupdict("")
    return found.groupdict("")


def _pairing_problem(matches: list[re.Match[str]], expected: str, source: Location) -> str | None:
    if not matches:
        return f"There is no {expected} below {source}. Add it."
    if len(matches) > 1:
        return f"Several files fit: {listed(found.string for found in matches)}. Keep one."
    return None


def _nothing_found(cohort: Cohort, source: Location, stamps: dict[str, str]) -> str:
    if not stamps:
        return f"{source}: no such folder, or it is empty. Check the path."
    expected = cohort.signals.file.format(record=cohort.record)
    return (
        f"{source}: no {cohort.name} record found. Signal files are named like {expected}, "
        f"and the folder holds {listed(stamps, most=4)}. Check the cohort and the path."
    )
