"""What a YAML file in `datasets/` says about a cohort."""

import os
import re
from string import Formatter
from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from somnoray.catalogue import COHORTS
from somnoray.recordings.scoring import Stage
from somnoray.recordings.stage_codes import code_key
from somnoray.settings import Settings, read_yaml

FilePattern = Annotated[str, Field(pattern=r"^[^{}]*\{record\}[^{}]*$")]
Names = Annotated[tuple[str, ...], Field(min_length=1)]


class SignalFiles(Settings):
    file: FilePattern
    format: Literal["edf"] = "edf"


class ScoringFiles(Settings):
    file: FilePattern
    format: Literal["stage-list", "nsrr-xml"]


class StageCodes(Settings):
    W: Names
    N1: Names
    N2: Names
    N3: Names
    REM: Names
    unscored: tuple[str, ...] = ()

    def meanings(self) -> dict[str, Stage]:
        return {code_key(code): Stage[name.upper()] for name, codes in self for code in codes}

    @model_validator(mode="after")
    def _one_meaning_a_code(self) -> Self:
        keys = [code_key(code) for _, codes in self for code in codes]
        if repeated := {key for key in keys if keys.count(key) > 1}:
            raise ValueError(f"the code '{min(repeated)}' is listed twice. Give it one stage.")
        return self


class SimulatedChannel(Settings):
    label: str
    rate: PositiveFloat
    unit: str = ""


class Simulation(Settings):
    """The native layout, which only the simulator needs: ingest finds files wherever they are."""

    record: str
    first_number: int = 1
    signal_folder: str = ""
    scoring_folder: str = ""
    channels: dict[str, SimulatedChannel]


class Cohort(Settings):
    version: Literal[1] = 1
    name: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]*$")]
    title: str = ""
    credit: str = ""
    record: str
    person: str = "{record}"
    signals: SignalFiles
    scoring: ScoringFiles
    stages: StageCodes
    channels: dict[str, tuple[str, ...]]
    usual_eeg: Names
    simulation: Simulation | None = None

    @classmethod
    def load(cls, name_or_path: str | os.PathLike[str]) -> Self:
        file = COHORTS.locate(name_or_path)
        return cls.parse(read_yaml(file), file)

    def spellings(self) -> dict[str, tuple[str, ...]]:
        """Each canonical name with the labels that files may give it, best first."""
        return {name: (*labels, name) for name, labels in self.channels.items()}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        try:
            groups = {"record", *re.compile(f"(?P<record>{self.record})").groupindex}
        except re.error as error:
            raise ValueError(f"record: '{self.record}' is no regular expression: {error}") from None
        used = {field for _, field, _, _ in Formatter().parse(self.person) if field is not None}
        if not used or used - groups:
            choices = ", ".join(f"{{{group}}}" for group in sorted(groups))
            raise ValueError(f"person: '{self.person}' must use one or more of {choices}.")
        if undeclared := set(self.usual_eeg) - set(self.channels):
            raise ValueError(f"usual_eeg: '{min(undeclared)}' is not under `channels`. Add it.")
        return self
