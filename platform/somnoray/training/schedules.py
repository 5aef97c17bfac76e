"""The learning-rate schedule of a phase."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, get_args

from torch.optim import Optimizer, lr_scheduler
from torch.optim.lr_scheduler import CyclicLR, LRScheduler, OneCycleLR, ReduceLROnPlateau

from somnoray.common.errors import SomnorayError
from somnoray.common.user_code.registry import by_name
from somnoray.common.user_code.tracebacks import running
from somnoray.common.user_code.user_part import PartName, UserPart

ScheduleName = Literal["constant", "cosine"]


@dataclass(frozen=True)
class Schedule:
    """A scheduler of PyTorch, and when it steps. `metric` is what a plateau is looked for in."""

    scheduler: LRScheduler
    every_step: bool = False
    metric: str = ""

    def after_step(self) -> None:
        if self.every_step:
            self._step()

    def after_pass(self, validation: Mapping[str, float | None] | None) -> None:
        if not isinstance(self.scheduler, ReduceLROnPlateau):
            if not self.every_step:
                self._step()
        elif validation and validation[self.metric] is not None:
            self._step(validation[self.metric])

    def _step(self, *metric: Any) -> None:
        with running(f"The schedule {type(self.scheduler).__name__}"):
            self.scheduler.step(*metric)


class UserSchedule(UserPart):
    """A schedule of PyTorch, or your own. Every other key is a keyword argument of it."""

    group = "schedules"
    positional = 1
    supplied = ("total_steps", "max_lr", "mode", "schedulers")

    name: PartName
    """A class of `torch.optim.lr_scheduler`, such as `StepLR`, or your own class or function, which
    gets the optimiser first. `total_steps` is filled in, `max_lr` is by default the optimiser's
    learning rate, and `ReduceLROnPlateau` follows `stop.metric`."""
    every: Literal["pass", "step"] | None = None
    """When the schedule advances, and so what its numbers count. By default every pass, but every
    optimiser step for `OneCycleLR` and `CyclicLR`."""
    schedulers: tuple["_InnerSchedule", ...] = ()
    """The schedules that `SequentialLR` or `ChainedScheduler` combines."""

    @classmethod
    def library_parts(cls) -> dict[str, str]:
        return {
            name: f"torch.optim.lr_scheduler:{name}"
            for name, value in vars(lr_scheduler).items()
            if inspect.isclass(value) and LRScheduler in value.__mro__[1:] and name[0] != "_"
        }

    @property
    def follows_validation(self) -> bool:
        return inspect.isclass(self.target) and issubclass(self.target, ReduceLROnPlateau)

    def build(self, optimiser: Optimizer, passes: int, steps: int, metric: str) -> Schedule:
        """For a phase of so many passes, each of so many steps."""
        usual = "step" if self.target in (OneCycleLR, CyclicLR) else "pass"
        every_step = (self.every or usual) == "step" and not self.follows_validation
        total_steps = passes * steps if every_step else passes
        return Schedule(self._scheduler(optimiser, total_steps, metric), every_step, metric)

    def _scheduler(self, optimiser: Optimizer, total_steps: int, metric: str) -> LRScheduler:
        inner = [part._scheduler(optimiser, total_steps, metric) for part in self.schedulers]
        mode = None
        if self.follows_validation:
            mode = "min" if metric == "loss" else "max"
        if self.target is lr_scheduler.ChainedScheduler:  # It alone takes the optimiser second.
            scheduler = self.create(inner)
        else:
            supplied = {"total_steps": total_steps, "mode": mode, "schedulers": inner}
            scheduler = self.create(optimiser, **supplied, max_lr=self._peak_rates(optimiser))
        if not isinstance(scheduler, LRScheduler):
            raise SomnorayError(
                f"{self.name} gives a {type(scheduler).__name__}. It must be an LRScheduler."
            )
        return scheduler

    def _peak_rates(self, optimiser: Optimizer) -> list[float] | None:
        if self.target not in (OneCycleLR, CyclicLR):
            return None
        rates = [group.get("initial_lr", group["lr"]) for group in optimiser.param_groups]
        if len(rates) > 1 and isinstance(self.arguments.get("max_lr"), int | float):
            raise SomnorayError("`max_lr` would overrule optimiser.part_rates. Leave it out.")
        return rates


_InnerSchedule = Annotated[UserSchedule, by_name((), UserSchedule)]
UserSchedule.model_rebuild()
AnySchedule = Annotated[ScheduleName | UserSchedule, by_name(get_args(ScheduleName), UserSchedule)]
