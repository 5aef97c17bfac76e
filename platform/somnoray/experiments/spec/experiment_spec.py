"""What an experiment's YAML file says."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveInt,
    model_validator,
)

from somnoray.common.settings import Settings, one_or_several
from somnoray.data.recordings.reading_options import ReadingOptions
from somnoray.data.views import AnyView
from somnoray.data.views.channel_pools import Pick
from somnoray.evaluation.bootstrap import Bootstrap
from somnoray.evaluation.metadata_filters import MetadataFilter
from somnoray.evaluation.splits import Split
from somnoray.experiments.spec.resources import Resources
from somnoray.experiments.spec.study_spec import (
    Name,
    PublishedResults,
    StudySettings,
    WandbSettings,
)
from somnoray.models import AnyArchitecture
from somnoray.scoring.bundle import EegCount
from somnoray.training.phases import TrainingSettings

_QUICK_NIGHTS = 16
_Names = Annotated[tuple[str, ...], BeforeValidator(one_or_several), Field(min_length=1)]


class DataSettings(Settings):
    """Each entry of `channels` is one model input: a name, or names to try in order."""

    cohort: _Names
    channels: Annotated[tuple[_Names, ...], BeforeValidator(one_or_several)] | None = None
    pick: Pick = "first"
    reading: ReadingOptions = ReadingOptions()
    where: MetadataFilter = Field(default_factory=dict)
    exclude: tuple[str, ...] = ()
    require: tuple[Literal["all-stages", "arousals"], ...] = ()
    trim_wake_minutes: NonNegativeFloat | None = None
    scorer: Literal[1, 2] = 1
    arousal_names: tuple[str, ...] = ()
    max_nights: PositiveInt | None = None
    unscored: Literal["drop", "mask"] = "mask"
    shuffle_labels: bool = False

    def shrunk(self) -> Self:
        """A simulated or short night seldom meets what a paper requires."""
        most = min(self.max_nights or _QUICK_NIGHTS, _QUICK_NIGHTS)
        return self.changed(max_nights=most, require=())


class EvaluationSettings(Bootstrap):
    """`subgroups` are keys of the metadata. Explanations take the first few test nights."""

    subgroups: tuple[str, ...] = ()
    explain: tuple[Literal["cam", "channels"], ...] = ()
    explained_nights: PositiveInt = 15

    def shrunk(self) -> Self:
        return self.changed(explained_nights=min(self.explained_nights, 2))


class ScoringSettings(Settings):
    """With `any_eegs`, the bundle votes over up to so many of a recording's EEGs, of any name."""

    any_eegs: EegCount | None = None


class Spec(Settings):
    """`when_quick` holds overrides that `--quick` makes after its own shrinking."""

    version: Literal[1] = 1
    name: Name
    description: str = ""
    seed: Annotated[NonNegativeInt, Field(lt=2**32)] = 0
    repeat: NonNegativeInt = 0
    quick: bool = False
    data: DataSettings
    model: AnyArchitecture
    view: AnyView
    split: Split = Split()
    training: TrainingSettings
    evaluation: EvaluationSettings = EvaluationSettings()
    scoring: ScoringSettings = ScoringSettings()
    resources: Resources = Resources()
    study: StudySettings | None = None
    published: PublishedResults | None = None
    wandb: WandbSettings = WandbSettings()
    when_quick: dict[str, Any] = Field(default_factory=dict)

    @property
    def subgroups(self) -> list[str]:
        return list(
            dict.fromkeys([*self.evaluation.subgroups, *["cohort"] * (len(self.data.cohort) > 1)])
        )

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.view.name not in self.model.views:
            raise ValueError(f"view: {self.model.name} takes the view {self.model.views[0]}.")
        if self.scoring.any_eegs and (self.view.own_channels or len(self.data.channels or "1") > 1):
            raise ValueError("scoring.any_eegs is for a model of one input. Set it to null.")
        explainable = {"page": {"cam", "channels"}, "scalogram": {"cam"}}.get(self.view.name, ())
        if unfit := set(self.evaluation.explain) - set(explainable):
            raise ValueError(f"evaluation.explain: {self.model.name} has no '{min(unfit)}'.")
        return self

    def shrunk(self) -> Self:
        """The same experiment, small enough for minutes on a CPU."""
        return self.changed(
            quick=True,
            data=self.data.shrunk(),
            model=self.model.shrunk(),
            view=self.view.shrunk(),
            split=self.split.shrunk(),
            training=self.training.shrunk(),
            evaluation=self.evaluation.shrunk(),
            resources=Resources(workers=min(self.resources.workers, 2)),
            study=self.study and self.study.shrunk(),
            when_quick={},
        )
