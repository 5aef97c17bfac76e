"""What a cohort's declaration or a user says about files that do not say it themselves."""

from pydantic import Field, NonNegativeInt, field_validator

from somnoray.common.settings import Settings
from somnoray.data.recordings.events import EventKind
from somnoray.data.recordings.stage_codes import StageCodes
from somnoray.data.recordings.units import is_voltage


class ReadingOptions(Settings):
    codes: StageCodes | None = None
    stage_column: str | None = None
    scoring: str | None = None
    channels: tuple[str, ...] = ()
    units: dict[str, str] = Field(default_factory=dict)
    events: dict[str, EventKind] = Field(default_factory=dict)
    length_tolerance: NonNegativeInt = 10
    ahi_key: str = "AHI"

    @field_validator("units")
    @classmethod
    def _voltages(cls, units: dict[str, str]) -> dict[str, str]:
        for unit in units.values():
            if not is_voltage(unit):
                raise ValueError(f"'{unit}' is no voltage. Give V, mV, uV or nV.")
        return units

    def overridden(self, other: "ReadingOptions") -> "ReadingOptions":
        return self.changed(**{key: value for key, value in other if value != getattr(_UNSET, key)})


_UNSET = ReadingOptions()
