"""What a spec asks of the cluster."""

from typing import Annotated

from pydantic import Field, PositiveInt

from somnoray.common.settings import Settings


class Resources(Settings):
    """The workers of one trial, and how many trials run side by side."""

    workers: Annotated[int, Field(ge=1, le=4096)] = 1
    """Ray Train workers that train one model together."""
    gpu: bool = False
    """Gives each worker one GPU."""
    cpus_per_worker: PositiveInt | None = None
    """CPUs and PyTorch threads of each worker. Left out: as many as fit, up to 8, or up to 2 with
    a GPU."""
    trials_at_once: PositiveInt | None = None
    """Folds and variants that train side by side. Left out: as many as fit, up to 16."""
    checkpoint_minutes: Annotated[float, Field(gt=0, allow_inf_nan=False)] = 10
    """A longer pass also writes a checkpoint this often, so that a lost node costs no more."""
