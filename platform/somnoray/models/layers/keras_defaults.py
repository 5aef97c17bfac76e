"""Layers with the defaults of Keras, in which the published systems were written."""

import torch
from torch import Tensor, nn

from somnoray.models.layers import time_major


class SameConv(nn.Conv1d):
    """A convolution with Keras's `same` padding, which puts an odd sample on the right."""

    bias: nn.Parameter

    def __init__(
        self, inputs: int, filters: int, kernel: int, dilation: int = 1, stride: int = 1
    ) -> None:
        super().__init__(inputs, filters, kernel, stride, dilation=dilation)
        self._span = dilation * (kernel - 1)

    @property
    def radius(self) -> int:
        """How many steps of the input it looks to either side, at most."""
        return -(-self._span // 2)

    def reset_parameters(self) -> None:
        _glorot(self)

    def forward(self, input: Tensor) -> Tensor:
        padding, extra = divmod(max(0, self._span - (input.shape[-1] - 1) % self.stride[0]), 2)
        input = time_major.pad(input, 0, 1) if extra else input
        sizes = (self.stride[0], padding, self.dilation[0])
        return time_major.convolve(input, self.weight, self.bias, *sizes)


class UpConv(SameConv):
    """Repeats each step as many times as the kernel is long, and convolves.

    The kernel then covers two steps of the input at most, so its taps are summed into two.
    """

    @property
    def radius(self) -> int:
        return 1

    def forward(self, input: Tensor) -> Tensor:
        factor = self.kernel_size[0]
        earlier = self.weight.cumsum(dim=2).flip(2).permute(2, 0, 1)
        taps = torch.stack([earlier, earlier[0] - earlier], dim=3).flatten(0, 1)
        phases = time_major.convolve(input, taps, self.bias.repeat(factor), padding=1)
        steps = phases.mT.reshape(len(input), -1, self.out_channels).mT
        return time_major.crop(steps, factor - (factor - 1) // 2, input.shape[2] * factor)


class Dense(nn.Linear):
    """A linear layer with Glorot weights and a zero bias."""

    def reset_parameters(self) -> None:
        _glorot(self)


class Lstm(nn.LSTM):
    """One LSTM layer, initialised as in Keras. PyTorch's second bias starts at zero."""

    def __init__(self, inputs: int, units: int, bidirectional: bool = True) -> None:
        super().__init__(inputs, units, batch_first=True, bidirectional=bidirectional)

    def reset_parameters(self) -> None:
        for name, weights in self.named_parameters():
            if name.startswith("weight_ih"):
                nn.init.xavier_uniform_(weights)
            elif name.startswith("weight_hh") and not weights.is_meta:
                nn.init.orthogonal_(weights)
            else:
                nn.init.zeros_(weights)
            if name.startswith("bias_ih"):
                with torch.no_grad():
                    weights[self.hidden_size : 2 * self.hidden_size] = 1  # The forget gate.


def batch_norm(features: int, momentum: float) -> nn.BatchNorm1d:
    return time_major.BatchNorm(features, eps=1e-3, momentum=momentum)


def _glorot(layer: nn.Conv1d | nn.Linear) -> None:
    nn.init.xavier_uniform_(layer.weight)
    if layer.bias is not None:
        nn.init.zeros_(layer.bias)
