"""Layers with the defaults of Keras, in which the published systems were written."""

import torch
from torch import Tensor, nn
from torch.nn import functional


class SameConv(nn.Conv1d):
    """Gives ceil(length / stride), with an odd sample of padding on the right."""

    def __init__(
        self, inputs: int, filters: int, kernel: int, dilation: int = 1, stride: int = 1
    ) -> None:
        super().__init__(inputs, filters, kernel, stride, dilation=dilation)
        self._reach = dilation * (kernel - 1)

    def reset_parameters(self) -> None:
        _glorot(self)

    def forward(self, input: Tensor) -> Tensor:
        padding, extra = divmod(max(0, self._reach - (input.shape[-1] - 1) % self.stride[0]), 2)
        input = functional.pad(input, (0, 1)) if extra else input
        return functional.conv1d(input, self.weight, self.bias, self.stride, padding, self.dilation)


class Dense(nn.Linear):
    def reset_parameters(self) -> None:
        _glorot(self)


class Lstm(nn.LSTM):
    """One layer. PyTorch's second bias starts at zero."""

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
    return nn.BatchNorm1d(features, eps=1e-3, momentum=momentum)


def _glorot(layer: nn.Conv1d | nn.Linear) -> None:
    nn.init.xavier_uniform_(layer.weight)
    if layer.bias is not None:
        nn.init.zeros_(layer.bias)
