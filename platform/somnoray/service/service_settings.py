"""What the operator of a service chooses."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, NonNegativeInt, PositiveInt, model_validator

from somnoray.common.settings import Settings, one_or_several
from somnoray.scoring.named_models import STARTER


class ServiceSettings(Settings):
    """Each of `models` is a bundle or a folder of bundles, with or without `NAME=` in front.

    `max_requests` are admitted at once, from the first byte of the upload to the answer.
    """

    models: Annotated[tuple[str, ...], BeforeValidator(one_or_several), Field(min_length=1)] = (
        STARTER,
    )
    max_upload_mb: Annotated[int, Field(ge=1, le=16_000)] = 1000
    max_requests: PositiveInt = 16
    min_replicas: NonNegativeInt = 1
    max_replicas: PositiveInt = 2
    gpu: bool = False
    timeout_seconds: PositiveInt = 300

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min_replicas > self.max_replicas:
            raise ValueError(
                f"min_replicas is {self.min_replicas} and max_replicas {self.max_replicas}. "
                "Lower the first or raise the second."
            )
        return self

    @property
    def max_upload_bytes(self) -> int:
        return self.max_upload_mb * 10**6
