"""The files of one night, as discovery finds them."""

from dataclasses import dataclass, field

Metadata = dict[str, str | float]


@dataclass
class Record:
    """One night's name, person, metadata and files, with paths relative to the source.

    Of several `scorings`, those without stages are ignored, and with none the signal file's
    annotations are read. `legend` explains stage codes, `excerpt` is this record's part of a shared
    scoring file, and `stamp` changes when its files do.
    """

    name: str
    person: str
    groups: dict[str, str] = field(default_factory=dict)
    metadata: Metadata = field(default_factory=dict)
    signals: str | None = None
    scorings: tuple[str, ...] = ()
    second_scoring: str | None = None
    pages: str | None = None
    legend: str | None = None
    excerpt: bytes | None = None
    stamp: str = ""

    @property
    def paths(self) -> list[str]:
        paths = (self.signals, *self.scorings, self.second_scoring, self.pages, self.legend)
        return list(filter(None, paths))


@dataclass
class Discovery:
    """The records found in a folder. `failures` says why each of the others failed to pair."""

    records: list[Record] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
