"""Folds each batch norm into the convolution after it, to speed up inference."""

import copy
from collections.abc import Callable

from torch import Tensor, nn

from somnoray.models.layers.keras_defaults import SameConv


def with_norms_folded(layers: nn.Module) -> Callable[[Tensor], Tensor]:
    """The layers with their batch norms folded.

    The result is wrong near the signal's ends, where the padding would have to pass through the
    norm.
    """
    steps: list[nn.Module] = []
    for layer in (module for module in layers.modules() if not isinstance(module, nn.Sequential)):
        if isinstance(layer, SameConv) and steps and isinstance(steps[-1], nn.BatchNorm1d):
            steps[-1] = _fold(steps[-1], layer)
        else:
            # In training, a step in place on a view would cost copies of the gradient.
            steps.append(nn.ReLU(inplace=True) if isinstance(layer, nn.ReLU) else layer)
    return nn.Sequential(*steps)


def _fold(norm: nn.BatchNorm1d, convolution: SameConv) -> SameConv:
    gain = norm.weight * (norm.get_buffer("running_var") + norm.eps).rsqrt()
    offset = norm.bias - gain * norm.get_buffer("running_mean")
    folded = copy.deepcopy(convolution)
    folded.bias.add_((convolution.weight * offset[:, None]).sum(dim=(1, 2)))
    folded.weight.mul_(gain[:, None])
    return folded
