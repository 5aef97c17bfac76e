"""The optimiser of a phase."""

import inspect
from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self, get_args

import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator
from torch import nn

from somnoray.common.errors import SomnorayError
from somnoray.common.settings import Settings
from somnoray.common.user_code.registry import by_name
from somnoray.common.user_code.user_part import PartName, UserPart, parameters_of

OptimiserName = Literal["adam", "amsgrad", "adamw", "sgd"]
NamedParameters = Iterable[tuple[str, nn.Parameter]]
_Share = Annotated[float, Field(ge=0, lt=1)]


def is_in_part(parameter: str, part: str) -> bool:
    """Whether a dotted name is that of a part of the network, or lies inside it."""
    return f"{parameter}.".startswith(f"{part}.")


def needs_closure(optimiser: torch.optim.Optimizer) -> bool:
    """Whether it computes the loss itself, perhaps several times a step, as L-BFGS does."""
    closure = parameters_of(optimiser.step).get("closure")
    return closure is not None and closure.default is closure.empty


class _Rates(Settings):
    """The keys that every optimiser has."""

    learning_rate: PositiveFloat = 1e-3
    """The learning rate at the start of the phase."""
    part_rates: dict[str, PositiveFloat] = Field(default_factory=dict)
    """Other learning rates for parts of the network, such as `{encoder: 1e-6}`. Parts are named as
    in `frozen`."""
    clip_norm: PositiveFloat | None = None
    """Clips the norm of the whole gradient to this value. Left out: no clipping."""

    def _groups(self, parameters: NamedParameters) -> list[dict[str, Any]]:
        by_rate: dict[float, list[nn.Parameter]] = {self.learning_rate: []}
        for name, weights in parameters:
            rates = (rate for part, rate in self.part_rates.items() if is_in_part(name, part))
            if weights.requires_grad:
                by_rate.setdefault(next(rates, self.learning_rate), []).append(weights)
        return [{"params": weights, "lr": rate} for rate, weights in by_rate.items()]


class OptimiserSettings(_Rates):
    """The optimiser of a training phase."""

    name: OptimiserName = "adam"
    """`adam` is Adam, `amsgrad` its AMSGrad variant, `adamw` Adam with decoupled weight decay, and
    `sgd` stochastic gradient descent with momentum. Or name
    [any other](own-code.md#optimisers-and-schedules)."""
    betas: tuple[_Share, _Share] = (0.9, 0.999)
    """The decay rates of Adam's two moving averages. `sgd` ignores them."""
    eps: PositiveFloat = 1e-8
    """The epsilon in Adam's denominator. `sgd` ignores it."""
    momentum: _Share = 0.9
    """The momentum of `sgd`. The others ignore it."""
    weight_decay: NonNegativeFloat = 0
    """The weight decay: decoupled with `adamw`, and an L2 penalty with the others."""

    def build(self, parameters: NamedParameters) -> torch.optim.Optimizer:
        groups = self._groups(parameters)
        if self.name == "sgd":
            return torch.optim.SGD(groups, momentum=self.momentum, weight_decay=self.weight_decay)
        adam = torch.optim.AdamW if self.name == "adamw" else torch.optim.Adam
        settings = (self.learning_rate, self.betas, self.eps, self.weight_decay)
        return adam(groups, *settings, amsgrad=self.name == "amsgrad")


class UserOptimiser(UserPart, _Rates):
    """An optimiser of PyTorch, or your own. Every other key is a keyword argument of it."""

    model_config = UserPart.model_config
    group = "optimisers"
    positional = 1
    supplied = ("lr",)

    name: PartName
    """A class of `torch.optim`, such as `RMSprop`, or your own class or function, which gets the
    parameter groups first. Its own defaults hold, but for the learning rate."""

    @classmethod
    def library_parts(cls) -> dict[str, str]:
        return {
            name: f"torch.optim:{name}"
            for name, value in vars(torch.optim).items()
            if inspect.isclass(value) and torch.optim.Optimizer in value.__mro__[1:]
        }

    @model_validator(mode="after")
    def _one_learning_rate(self) -> Self:
        if "lr" in self.arguments:
            raise ValueError("write `lr` as `learning_rate`.")
        return self

    def build(self, parameters: NamedParameters) -> torch.optim.Optimizer:
        groups = [group for group in self._groups(parameters) if group["params"]]
        optimiser = self.create(groups, lr=self.learning_rate)
        if not isinstance(optimiser, torch.optim.Optimizer):
            raise SomnorayError(
                f"{self.name} gives a {type(optimiser).__name__}. It must be an Optimizer."
            )
        return optimiser


AnyOptimiser = Annotated[
    OptimiserSettings | UserOptimiser,
    by_name(dict.fromkeys(get_args(OptimiserName), OptimiserSettings), UserOptimiser, "adam"),
]
