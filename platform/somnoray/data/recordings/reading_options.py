"""What a cohort's declaration or a user says about files that do not say it themselves."""

from typing import ClassVar

from pydantic import Field, NonNegativeInt, field_validator

from somnoray.common.settings import Settings
from somnoray.data.recordings.events import EventKind
from somnoray.data.recordings.stage_codes import StageCodes
from somnoray.data.recordings.units import is_voltage


class ReadingOptions(Settings):
    """How to read what a cohort's files leave unsaid or state wrongly."""

    of_another_tool: ClassVar[bool] = False

    codes: StageCodes | None = None
    """What the stage codes in scoring files mean: `aasm` (4 is REM), `rk` (4 is N3 and 5 is
    REM), text such as `W=0,N1=1,N2=2,N3=3+4,REM=5,unscored=9`, or a mapping from each stage to
    its codes. The `ingest` flag is `--codes`."""
    stage_column: str | None = None
    """The column of a scoring table that holds the stages, by its heading or by its number from
    1. The `ingest` flag is `--stage-column`."""
    scoring: str | None = None
    """A pattern such as `*_ann.txt` or `ann/*` that says which files are scorings, in a cohort
    such as `folder` that pairs files by name. The `ingest` flag is `--scoring`."""
    channels: tuple[str, ...] = ()
    """The only channels to keep, each given by its canonical name or by any label that the files
    use. The `ingest` flag is `--channel`."""
    units: dict[str, str] = Field(default_factory=dict)
    """The true unit (`V`, `mV`, `uV` or `nV`) of each channel whose file states a wrong one, by
    the channel's label. The label `*` stands for all electrical channels. The `ingest` flag is
    `--unit LABEL=mV`, and without a label it applies to all electrical channels."""
    events: dict[str, EventKind] = Field(default_factory=dict)
    """The kind of each event that has an unusual name, by that name, as in `{Unsure: hypopnea}`."""
    length_tolerance: NonNegativeInt = 10
    """The number of epochs by which a list of stages without times may be longer or shorter than
    its signal. The `ingest` flag is `--length-tolerance`."""
    ahi_key: str = "AHI"
    """The key that holds the apnea-hypopnea index (AHI) in JSON scorings like those of
    `image-psg`."""

    @field_validator("units")
    @classmethod
    def _voltages(cls, units: dict[str, str]) -> dict[str, str]:
        for unit in units.values():
            if not is_voltage(unit):
                raise ValueError(f"'{unit}' is no voltage. Give V, mV, uV or nV.")
        return units

    def overridden(self, other: "ReadingOptions") -> "ReadingOptions":
        """These options, with those of `other` that differ from their defaults."""
        return self.changed(**{key: value for key, value in other if value != getattr(_UNSET, key)})


class ToolReadingOptions(ReadingOptions):
    """For hypnograms that are to be judged, not learnt from.

    They may have probabilities, and steps that are shorter than an epoch.
    """

    of_another_tool: ClassVar[bool] = True


_UNSET = ReadingOptions()
