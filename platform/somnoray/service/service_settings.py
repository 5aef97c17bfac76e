"""The settings of the scoring service."""

from typing import Annotated, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeInt,
    PositiveInt,
    model_validator,
)

from somnoray.common.settings import Settings, one_or_several
from somnoray.scoring.named_models import STARTER


def _check_gpu_share(share: float) -> float:
    if share and not 0.01 <= share <= 1:
        raise ValueError(f"{share:g} is not a share of one GPU. Give true, false, or 0.01 to 1.")
    return share


class ServiceSettings(Settings):
    """The options of `somnoray serve`, and the `args` of a Serve config."""

    models: Annotated[tuple[str, ...], BeforeValidator(one_or_several), Field(min_length=1)] = (
        STARTER,
    )
    """Bundles or folders of bundles, each as `[NAME=]BUNDLE`. The first is the default."""
    max_upload_mb: Annotated[int, Field(ge=1, le=16_000)] = 1000
    """The size limit of one request. A larger one gets 413."""
    max_requests: PositiveInt = 16
    """Requests in flight at once, from the first byte of the upload to the response."""
    min_replicas: NonNegativeInt = 1
    """Scoring replicas when idle."""
    max_replicas: PositiveInt = 2
    """Scoring replicas under load."""
    gpu: Annotated[bool | float, AfterValidator(_check_gpu_share)] = False
    """Whether each scoring replica takes a GPU, or the fraction of one that it takes."""
    trust_code: bool = False
    """Whether the bundles may run the Python code of their models and views."""
    timeout_seconds: PositiveInt = 300
    """How long an uploaded night may take, including its wait for a replica."""

    @model_validator(mode="after")
    def _check_replica_range(self) -> Self:
        if self.min_replicas > self.max_replicas:
            raise ValueError(
                f"min_replicas is {self.min_replicas} and max_replicas {self.max_replicas}. "
                "Lower the first or raise the second."
            )
        return self

    @property
    def max_upload_bytes(self) -> int:
        return self.max_upload_mb * 10**6
