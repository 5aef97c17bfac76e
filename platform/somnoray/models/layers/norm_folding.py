"""A shortcut for scoring, which gives each batch norm's work to the convolution after it."""

import copy
from collections.abc import Callable

from torch import Tensor, nn

from somnoray.models.layers.keras_defaults import SameConv


def with_norms_folded(layers: nn.Module) -> Callable[[Tensor], Tensor]:
    """Wrong near the signal's ends, where the padding would have to pass through the norm."""
    steps: list[nn.Module] = []
    for layer in (one for one in layers.modules() if not isinstance(one, nn.Sequential)):
        if isinstance(layer, SameConv) and steps and isinstance(steps[-1], nn.BatchNorm1d):
            steps[-1] = _after(steps[-1], layer)
        else:
            # In training, a step in place on a view would cost copies of the gradient.
            steps.append(nn.ReLU(inplace=True) if isinstance(layer, nn.ReLU) else layer)
    return nn.Sequential(*steps)


def _after(norm: nn.BatchNorm1d, convolution: SameConv) -> SameConv:
    gain = norm.weight * (norm.get_buffer("running_var") + norm.eps).rsqrt()
    offset = norm.bias - gain * norm.get_buffer("running_mean")
    both = copy.deepcopy(convolution)
    both.bias.add_((convolution.weight * offset[:, None]).sum(dim=(1, 2)))
    both.weight.mul_(gain[:, None])
    return both
