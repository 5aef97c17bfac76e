"""The options of a request, from its query or its form."""

from collections.abc import Collection, Mapping
from typing import Annotated, Self

from pydantic import Field

from somnoray.common.errors import suggest
from somnoray.common.settings import Settings
from somnoray.data.recordings.reading_options import ReadingOptions
from somnoray.data.recordings.units import parse_units
from somnoray.scoring.output_files import FormatName
from somnoray.scoring.scoring_options import ScoringOptions
from somnoray.service.receive_upload import Received
from somnoray.service.replica_messages import HttpError, ScoringRequest

_Text = Annotated[str, Field(max_length=200)]
_Texts = Annotated[list[_Text], Field(max_length=16)]


class RequestParameters(Settings):
    model: _Texts = Field([], description="A name from /v1/models. Several are an ensemble.")
    channel: _Texts = Field([], description="A label in the file, for each input of the model.")
    unit: _Texts = Field([], description="The true unit of a channel or of all: [LABEL=]UNIT.")
    resolution: float = Field(30, description="The seconds that each stage covers.")
    format: FormatName = Field("json", description="Any but json is answered as a file.")
    codes: _Text | None = Field(None, description="What the reference's stage numbers mean.")
    stage_column: _Text | None = Field(None, description="The reference's column of stages.")

    def with_fields(self, fields: Mapping[str, list[str]]) -> Self:
        given = self.model_dump()
        given |= {k: x if isinstance(given.get(k), list) else x[-1] for k, x in fields.items()}
        return self.parse(given, "The form")

    def models(self, offered: Collection[str]) -> tuple[str, ...]:
        for name in set(self.model) - set(offered):
            raise HttpError(404, f"There is no model '{name}'. {suggest(name, offered)}")
        return tuple(dict.fromkeys(self.model)) or (next(iter(offered)),)

    def job(self, received: Received, offered: Collection[str], kind: str | None) -> ScoringRequest:
        options = ScoringOptions.of(self.channel, self.resolution, parse_units(self.unit))
        reading = ReadingOptions.parse(
            self.model_dump(include={"codes", "stage_column"}), "The options"
        )
        files = (received.recording, received.reference)
        return ScoringRequest(*files, self.models(offered), options, reading, kind or self.format)
