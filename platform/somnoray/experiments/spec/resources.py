"""What a spec asks of the cluster."""

from typing import Annotated, Any, Self

from pydantic import (
    Field,
    PositiveInt,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from somnoray.common.settings import Settings

_GpuFraction = Annotated[float, Field(ge=0.01, lt=1)]


class Resources(Settings):
    """The workers of one trial, and how many trials run side by side."""

    workers: Annotated[int, Field(ge=1, le=4096)] = 1
    """Workers that train one model together. Several are a Ray Train run."""
    gpu: Annotated[bool | _GpuFraction, Field(union_mode="left_to_right")] = False
    """`true` gives each worker one GPU. A fraction such as `0.25` lets trials of one worker share a
    GPU."""
    cpus_per_worker: PositiveInt | None = None
    """CPUs and PyTorch threads of each worker. Left out: as many as fit, up to 8, or up to 2 with
    a GPU."""
    trials_at_once: PositiveInt | None = None
    """Folds and variants that train side by side, if so many fit. Left out: up to 16."""
    checkpoint_minutes: Annotated[float, Field(gt=0, allow_inf_nan=False)] = 10
    """A longer pass also writes a checkpoint this often, so that a lost node costs no more."""

    @field_validator("gpu", mode="wrap")
    @classmethod
    def _name_both_forms(cls, given: Any, parse: ValidatorFunctionWrapHandler) -> Any:
        try:
            return parse(given)
        except ValidationError:
            raise ValueError(
                f"should be true, false or a fraction from 0.01 to 1, not {given!r:.80}. For "
                "several GPUs, set resources.workers."
            ) from None

    @model_validator(mode="after")
    def _share_gpus_only_among_lone_workers(self) -> Self:
        if self.workers > 1 and 0 < self.gpu < 1:
            raise ValueError(
                f"gpu is {self.gpu:g} and workers is {self.workers}, but NCCL cannot put two "
                "workers on one GPU. Set resources.workers=1, or resources.gpu=true."
            )
        return self
