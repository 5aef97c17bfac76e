"""What a YAML file in `datasets/` says about a cohort."""

import os
import re
from collections.abc import Iterable
from string import Formatter
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from somnoray.common.catalogue import COHORTS
from somnoray.common.settings import Settings
from somnoray.data.cohorts.simulation_settings import Simulation
from somnoray.data.recordings.channel_names import label_key
from somnoray.data.recordings.reading_options import ReadingOptions

FilePattern = Annotated[str, Field(pattern=r"^[^{}]*\{record\}[^{}]*$")]
# The name under which a night with none of the usual derivations keeps the EEG that it has.
ANY_EEG = "EEG"


class Naming(Settings):
    """`pattern` is what {record} stands for in a file's path. The rest are templates of it and of
    its named groups."""

    pattern: str
    name: str = "{record}"
    person: str | None = None
    metadata: dict[str, str] = Field(default_factory=dict)

    @property
    def groups(self) -> set[str]:
        return {"record", *re.compile(f"(?P<record>{self.pattern})").groupindex}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        try:
            groups = self.groups
        except re.error as error:
            raise ValueError(f"'{self.pattern}' is no regular expression: {error}.") from None
        _check_templates(self.metadata.values(), groups)
        for template in filter(None, (self.name, self.person)):
            if not _check_templates([template], groups):
                raise ValueError(f"'{template}' is the same for every record. Use a {{group}}.")
        return self


class Table(Settings):
    """`key` gives the value that each column has in a record's row, as a template. `columns`
    gives the column of each piece of metadata."""

    file: str
    key: Annotated[dict[str, str], Field(min_length=1)]
    columns: dict[str, str]


class Cohort(Settings):
    """Without `records`, files are paired by their names alone, as in a lab's own folder."""

    version: Literal[1] = 1
    name: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]*$")]
    title: str = ""
    credit: str = ""
    download: Annotated[str, Field(pattern=r"^https?://")] | None = None
    access: str = ""
    records: tuple[Naming, ...] = ()
    signals: tuple[FilePattern, ...] = ()
    scorings: tuple[FilePattern, ...] = ()
    second_scorings: tuple[FilePattern, ...] = ()
    shared_scorings: str | None = None
    pages: FilePattern | None = None
    band_powers: tuple[str, ...] = ()
    tables: tuple[Table, ...] = ()
    reading: ReadingOptions = ReadingOptions()
    channels: dict[str, tuple[str, ...]]
    usual_eeg: Annotated[tuple[str, ...], Field(min_length=1)]
    simulation: Simulation | None = None

    @classmethod
    def load(
        cls, name_or_path: str | os.PathLike[str], reading: ReadingOptions | None = None
    ) -> Self:
        """`reading` is what the user says beyond the declaration."""
        file = COHORTS.locate(name_or_path)
        cohort = cls.parse(COHORTS.read(file), file)
        return cohort.changed(
            reading=cohort.reading.overridden(reading or ReadingOptions())
        )._narrowed()

    def spellings(self) -> dict[str, tuple[str, ...]]:
        """Each canonical name with the labels that files may give it, best first."""
        return {name: (*labels, name) for name, labels in self.channels.items()}

    def _narrowed(self) -> Self:
        """Keeps the channels that were asked for, each under its canonical name if it has one."""
        if not self.reading.channels:
            return self
        canonical = {label_key(x): name for name, xs in self.spellings().items() for x in xs}
        names = [canonical.get(label_key(wanted), wanted) for wanted in self.reading.channels]
        usual = tuple(name for name in self.usual_eeg if name in names) or tuple(names[:1])
        kept = {name: self.channels.get(name, ()) for name in names}
        return self.changed(channels=kept, usual_eeg=usual)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if undeclared := set(self.usual_eeg) - set(self.channels):
            raise ValueError(f"usual_eeg: '{min(undeclared)}' is not under `channels`. Add it.")
        if bool(self.records) != bool(self.signals or self.pages):
            raise ValueError("`records` and `signals` need each other. Give both or neither.")
        groups = set.intersection(*(naming.groups for naming in self.records or [_ANY_NAME]))
        for table in self.tables:
            _check_templates(table.key.values(), groups | {"person"})
        return self


def _check_templates(templates: Iterable[str], groups: set[str]) -> set[str]:
    """Returns the groups that they use."""
    used = set()
    for template in templates:
        fields = [part[1:] for part in Formatter().parse(template) if part[1] is not None]
        if any(name not in groups or spec or conversion for name, spec, conversion in fields):
            choices = ", ".join(f"{{{group}}}" for group in sorted(groups))
            raise ValueError(f"'{template}' may use only {choices}.")
        used |= {str(name) for name, _, _ in fields}
    return used


_ANY_NAME = Naming(pattern=".+")
