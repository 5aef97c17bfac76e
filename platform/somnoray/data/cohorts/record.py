"""The files of one night, as discovery finds them."""

from dataclasses import dataclass, field

Metadata = dict[str, str | float]


@dataclass
class Record:
    """Paths are relative to the source. Of several `scorings`, those without stages are ignored,
    and with none the signal file's own annotations are read. `legend` explains stage codes, and
    `excerpt` is this record's part of a scoring file that many share."""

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
        every = (self.signals, *self.scorings, self.second_scoring, self.pages, self.legend)
        return list(filter(None, every))


@dataclass
class Discovery:
    """`failures` says why each record whose files could not be paired was set aside."""

    records: list[Record] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
