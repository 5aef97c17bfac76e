"""The optimiser of a phase."""

from typing import Annotated, Literal

import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat
from torch import nn

from somnoray.common.settings import Settings

_Share = Annotated[float, Field(ge=0, lt=1)]


def is_in_part(parameter: str, part: str) -> bool:
    """Whether a dotted name is that of a part of the network, or lies inside it."""
    return f"{parameter}.".startswith(f"{part}.")


class OptimiserSettings(Settings):
    """The optimiser of a training phase."""

    name: Literal["adam", "amsgrad", "adamw", "sgd"] = "adam"
    """`adam` is Adam, `amsgrad` its AMSGrad variant, `adamw` Adam with decoupled weight decay, and
    `sgd` stochastic gradient descent with momentum."""
    learning_rate: PositiveFloat = 1e-3
    """The learning rate at the start of the phase."""
    part_rates: dict[str, PositiveFloat] = Field(default_factory=dict)
    """Other learning rates for parts of the network, such as `{encoder: 1e-6}`. Parts are named as
    in `frozen`."""
    betas: tuple[_Share, _Share] = (0.9, 0.999)
    """The decay rates of Adam's two moving averages. `sgd` ignores them."""
    eps: PositiveFloat = 1e-8
    """The epsilon in Adam's denominator. `sgd` ignores it."""
    momentum: _Share = 0.9
    """The momentum of `sgd`. The others ignore it."""
    weight_decay: NonNegativeFloat = 0
    """The weight decay: decoupled with `adamw`, and an L2 penalty with the others."""
    clip_norm: PositiveFloat | None = None
    """Clips the norm of the whole gradient to this value. Left out: no clipping."""

    def build(self, model: nn.Module) -> torch.optim.Optimizer:
        by_rate: dict[float, list[nn.Parameter]] = {self.learning_rate: []}
        for name, weights in model.named_parameters():
            rates = (rate for part, rate in self.part_rates.items() if is_in_part(name, part))
            if weights.requires_grad:
                by_rate.setdefault(next(rates, self.learning_rate), []).append(weights)
        groups = [{"params": weights, "lr": rate} for rate, weights in by_rate.items()]
        if self.name == "sgd":
            return torch.optim.SGD(groups, momentum=self.momentum, weight_decay=self.weight_decay)
        adam = torch.optim.AdamW if self.name == "adamw" else torch.optim.Adam
        settings = (self.learning_rate, self.betas, self.eps, self.weight_decay)
        return adam(groups, *settings, amsgrad=self.name == "amsgrad")
