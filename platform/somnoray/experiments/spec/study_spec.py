"""The parts of a spec that make it a study, and the figures that it is set beside."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, PositiveInt, model_validator

from somnoray.common.settings import Settings
from somnoray.evaluation.paired_comparison import Unit

Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]*$", max_length=100)]
Overrides = dict[str, Any]
_Figures = dict[str, Annotated[float, Field(ge=-1, le=1)]]
_Choices = Annotated[tuple[Any, ...], Field(min_length=1)]


class PublishedResults(Settings):
    """`figures` are a plain experiment's, and `rows` those of a study's rows by name."""

    source: str
    figures: _Figures = Field(default_factory=dict)
    rows: dict[str, _Figures] = Field(default_factory=dict)


class Range(Settings):
    """Of whole numbers, if both ends are."""

    low: int | float
    high: int | float
    log: bool = False

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low >= self.high or (self.log and self.low <= 0):
            raise ValueError("`low` must be below `high`, and above 0 with `log`.")
        return self


class SearchSettings(Settings):
    """It judges trials by their last phase's `stop.metric` on validation nights.

    Cross-validation tests everybody, so there the share `reserve` of the people is kept for the
    search alone. A trial below the median after `grace_passes` is stopped.
    """

    trials: Annotated[int, Field(ge=1, le=10_000)] = 20
    space: Annotated[dict[str, Range | _Choices], Field(min_length=1)]
    reserve: Annotated[float, Field(gt=0, lt=1)] = 0.3
    grace_passes: PositiveInt | None = 1
    random_trials: PositiveInt = 5


class ExternalTest(Settings):
    """Tests the baseline's model on another cohort. `view` changes keys of its view."""

    cohort: str
    view: Overrides = Field(default_factory=dict)


class StudySettings(Settings):
    """Each variant, or each point of the grid, overrides keys of the spec."""

    variants: dict[Name, Overrides] | None = None
    grid: dict[str, _Choices] = Field(default_factory=dict)
    repeats: Annotated[int, Field(ge=1, le=100)] = 1
    search: SearchSettings | None = None
    external: dict[Name, ExternalTest] = Field(default_factory=dict)
    second_scorer: bool = False
    baseline: str | None = None
    compare_by: Unit = "person"

    def shrunk(self) -> Self:
        search = self.search and self.search.changed(trials=min(self.search.trials, 3))
        return self.changed(repeats=1, search=search)


class WandbSettings(Settings):
    """`folder` is local. It holds offline runs until `wandb sync` sends them."""

    mode: Literal["disabled", "offline", "online"] = "disabled"
    project: Name = "somnoray"
    entity: str | None = None
    folder: str | None = None
