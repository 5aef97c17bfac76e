"""What an experiment's YAML file says."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveInt,
    field_validator,
    model_validator,
)

from somnoray.evaluation.bootstrap import Bootstrap
from somnoray.evaluation.splits import Split
from somnoray.models import Architecture
from somnoray.recordings.options import Reading
from somnoray.settings import Settings
from somnoray.training.recipe import Recipe
from somnoray.views import View

_QUICK_NIGHTS = 16
Alternatives = Annotated[tuple[str, ...], Field(min_length=1)]


class Data(Settings):
    """Each entry of `channels` is one model input: a name, or names to try in order."""

    cohort: str
    channels: Annotated[tuple[Alternatives, ...], Field(min_length=1)] | None = None
    reading: Reading = Reading()
    exclude: tuple[str, ...] = ()
    require: tuple[Literal["all-stages", "arousals"], ...] = ()
    trim_wake_minutes: NonNegativeFloat | None = None
    scorer: Literal[1, 2] = 1
    max_nights: PositiveInt | None = None
    unscored: Literal["drop", "mask"] = "mask"
    shuffle_labels: bool = False

    @field_validator("channels", mode="before")
    @classmethod
    def _a_name_is_its_only_alternative(cls, given: Any) -> Any:
        if isinstance(given, str):
            given = [given]
        if not isinstance(given, list | tuple):
            return given
        return [[entry] if isinstance(entry, str) else entry for entry in given]

    def shrunk(self) -> Self:
        return self.changed(max_nights=min(self.max_nights or _QUICK_NIGHTS, _QUICK_NIGHTS))


class Resources(Settings):
    """With `gpu`, each worker takes one. Left out, `cpus_per_worker` is fitted to the cluster."""

    workers: Annotated[int, Field(ge=1, le=4096)] = 1
    gpu: bool = False
    cpus_per_worker: PositiveInt | None = None


class Spec(Settings):
    version: Literal[1] = 1
    name: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]*$", max_length=100)]
    description: str = ""
    seed: Annotated[NonNegativeInt, Field(lt=2**32)] = 0
    quick: bool = False
    data: Data
    view: View = View()
    model: Architecture
    split: Split = Split()
    training: Recipe
    evaluation: Bootstrap = Bootstrap()
    resources: Resources = Resources()

    @model_validator(mode="after")
    def _trainable(self) -> Self:
        workers = self.resources.workers
        for number, phase in enumerate(self.training.phases):
            key = f"training.phases.{number}"
            if phase.batch_size < workers * phase.accumulate:
                raise ValueError(
                    f"{key}.batch_size is {phase.batch_size}, which cannot be divided among "
                    f"{workers} worker(s) and {phase.accumulate} accumulation step(s). Raise it."
                )
            if phase.stop.patience and not self.split.validation:
                raise ValueError(
                    f"{key}.stop.patience needs validation nights, and split.validation is 0. "
                    "Raise that, or set the patience to null."
                )
        return self

    def shrunk(self) -> Self:
        """The same experiment, small enough for minutes on a CPU."""
        return self.changed(
            quick=True,
            data=self.data.shrunk(),
            model=self.model.shrunk(),
            split=self.split.shrunk(),
            training=self.training.shrunk(),
            resources=Resources(workers=min(self.resources.workers, 2)),
        )
