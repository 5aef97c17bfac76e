"""Layers with the defaults of Keras, in which the published systems were written."""

from torch import Tensor, nn
from torch.nn import functional


class SameConv(nn.Conv1d):
    """Keeps the length, with an odd sample of padding on the right. Glorot weights, zero bias."""

    def __init__(self, inputs: int, filters: int, kernel: int, dilation: int = 1) -> None:
        padding, self._extra_padding = divmod(dilation * (kernel - 1), 2)
        super().__init__(inputs, filters, kernel, padding=padding, dilation=dilation)

    def reset_parameters(self) -> None:
        nn.init.xavier_uniform_(self.weight)
        if self.bias is not None:
            nn.init.zeros_(self.bias)

    def forward(self, input: Tensor) -> Tensor:
        return super().forward(functional.pad(input, (0, 1)) if self._extra_padding else input)


def batch_norm(features: int, momentum: float) -> nn.BatchNorm1d:
    return nn.BatchNorm1d(features, eps=1e-3, momentum=momentum)
