"""Tells from a hypnogram's path which of a cohort's records it belongs to."""

import posixpath
import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from somnoray.common.errors import SomnorayError, short_list
from somnoray.data.cohorts.declaration import Cohort
from somnoray.data.cohorts.file_patterns import match_files, name_parts
from somnoray.data.cohorts.lab_folder import are_siblings
from somnoray.data.cohorts.person_ids import is_common_name, nights_in

_Words = tuple[str, ...]


@dataclass
class Pairing:
    """Each record's files, and the files that belong to none."""

    files: dict[str, list[str]] = field(default_factory=dict)
    strays: list[str] = field(default_factory=list)


def pair_hypnograms(
    cohort: Cohort, records: Collection[str], paths: Collection[str], above: str = ""
) -> Pairing:
    """Only whole words match, so `night1` never takes `night10_yasa.csv`.

    A record's name comes first, and then that of its signal file. The folders `above` the paths
    may be part of the latter.
    """
    names, pairing = _RecordNames(cohort, records), Pairing()
    unnamed = []
    for path in paths:
        if owner := _sole(names.in_full(path), path):
            pairing.files.setdefault(owner, []).append(path)
        else:
            unnamed.append(path)
    named = set(pairing.files)
    for path in unnamed:
        owners = names.by_signal_pattern(path, above) if cohort.records else names.shortened(path)
        # A lab's `clinic/p7.csv` is not for `ward_p7` if that has a file under its full name.
        if (cohort.records or not owners <= named) and (owner := _sole(owners, path)):
            pairing.files.setdefault(owner, []).append(path)
        else:
            pairing.strays.append(path)
    return pairing


def _sole(owners: set[str], path: str) -> str | None:
    if len(owners) > 1:
        raise SomnorayError(
            f"{path}: by its name, it could belong to {short_list(sorted(owners))}. Name it after "
            "one of these records alone, or leave it out with --hypnogram-files PATTERN."
        )
    return next(iter(owners), None)


def _words(text: str) -> _Words:
    return tuple(re.findall(r"[^\W_]+", text.casefold()))


def _telling_words(text: str) -> _Words:
    """Without generic ones such as `psg`, unless there are no others."""
    return tuple(word for word in _words(text) if not is_common_name(word)) or _words(text)


class _RecordNames:
    def __init__(self, cohort: Cohort, records: Collection[str]) -> None:
        self._cohort = cohort
        self._records = {record.casefold(): record for record in records}
        self._by_words: dict[_Words, set[str]] = defaultdict(set)
        self._by_last_words: dict[_Words, set[str]] = defaultdict(set)
        for record in records:
            words = _telling_words(record)
            self._by_words[words].add(record)
            for first in range(1, len(words)):
                self._by_last_words[words[first:]].add(record)

    def in_full(self, path: str) -> set[str]:
        """The records that the path names. A name within a longer one does not count."""
        text = "/".join(dict.fromkeys(posixpath.splitext(path)[0].split("/")))
        words = _telling_words(text)
        found = [
            words[first:stop]
            for first in range(len(words))
            for stop in range(first + 1, len(words) + 1)
            if words[first:stop] in self._by_words
        ]
        owners = {
            record
            for name in found
            if not any(_lies_within(name, other) for other in found if other != name)
            for record in _spelled_most_like(text, self._by_words[name])
        }
        return {record for record in owners if not self._is_other_night(path, record)}

    def by_signal_pattern(self, path: str, above: str) -> set[str]:
        """The records whose signal file could be named as a part of this file or folder is."""
        folder, name = posixpath.split(path)
        stems = [posixpath.join(folder, part) for part in name_parts(posixpath.splitext(name)[0])]
        for stem in (*stems, folder):
            files = [stem + ending for ending in self._signal_endings()]
            if found := match_files(self._cohort, files, above):
                names = {record.name.casefold() for record, _ in found}
                return {self._records[name] for name in names & self._records.keys()}
        return set()

    def shortened(self, path: str) -> set[str]:
        """A lab's records are named with their folders, which a tool's output may lack."""
        words = _telling_words(posixpath.splitext(posixpath.basename(path))[0])
        in_path = set(_words(path))
        for first, word in enumerate(words):
            # Alone, `night1` or `1` is nobody's name: what comes before it belongs to it.
            is_bare = word.isdecimal() or bool(nights_in(word))
            if first and is_bare:
                break
            for stop in range(len(words), first, -1):
                owners = {
                    record
                    for record in self._by_last_words.get(words[first:stop], ())
                    if not self._is_other_night(path, record)
                    and not _is_contradicted(set(_words(record)) - in_path, in_path)
                }
                if owners:
                    whole = {name for name in owners if in_path >= set(_telling_words(name))}
                    return whole if whole or (is_bare and "/" in path) else owners
        return set()

    def _signal_endings(self) -> Iterator[str]:
        """What may follow a part of a signal file's name: `-PSG.edf` and `.edf`."""
        for pattern in self._cohort.signals:
            ending = re.split(r"\{record\}|[*?]", pattern)[-1]
            yield from {ending, posixpath.splitext(f"_{ending}")[1]}

    def _is_other_night(self, path: str, record: str) -> bool:
        """A lab's `p1_night2.csv` is not for `p1`."""
        return not self._cohort.records and not nights_in(path) <= (nights_in(record) or {1})


def _lies_within(name: _Words, other: _Words) -> bool:
    return any(other[first : first + len(name)] == name for first in range(len(other)))


def _spelled_most_like(text: str, records: set[str]) -> set[str]:
    """Tells `p1` from `raw_p1`, and `p-1` from `p_1`, if the text spells one of them out."""
    spelled = [name for name in records if name.casefold() in text.replace("/", "_").casefold()]
    longest = max(map(len, spelled), default=0)
    return {name for name in spelled if len(name) == longest} or records


def _is_contradicted(missing: set[str], in_path: set[str]) -> bool:
    """Whether the path has `site2` where the record has `site1`."""
    return any(are_siblings(word, other) for word in missing for other in in_path)
