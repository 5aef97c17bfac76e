"""Operations on (batch, channel, time) that keep each moment's channels together in memory.

PyTorch has fast kernels for that layout in two dimensions only, so each treats a signal as an
image of one row.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from somnoray.models.layers.precise_batch_norm import precise_batch_norm


def convolve(
    signal: Tensor,
    weight: Tensor,
    bias: Tensor | None,
    stride: int = 1,
    padding: int = 0,
    dilation: int = 1,
) -> Tensor:
    if weight.shape[2] == stride == 1 and bias is not None:
        return torch.baddbmm(bias[:, None], weight[..., 0].expand(len(signal), -1, -1), signal)
    # By way of a real copy: with one channel, the strides alone would not tell the layout.
    kernel = weight.mT.unsqueeze(1).clone(memory_format=torch.contiguous_format).permute(0, 3, 1, 2)
    sizes = ((1, stride), (0, padding), (1, dilation))
    return functional.conv2d(signal.unsqueeze(2), kernel, bias, *sizes).squeeze(2)


def max_pool(signal: Tensor, size: int, stride: int | None = None, ceil: bool = False) -> Tensor:
    if (size, stride, signal.shape[2] % 2) == (3, 2, 1) and not torch.is_grad_enabled():
        # PyTorch's pooling also writes down where each maximum was, which only gradients need.
        pairs = torch.maximum(signal[..., :-1:2], signal[..., 1::2])
        return torch.maximum(pairs, signal[..., 2::2], out=pairs)
    image = signal.unsqueeze(2)
    return functional.max_pool2d(image, (1, size), (1, stride or size), ceil_mode=ceil).squeeze(2)


def join(first: Tensor, second: Tensor) -> Tensor:
    """Concatenates the channels of both."""
    return torch.cat([first.mT, second.mT], dim=2).mT


def crop(signal: Tensor, start: int, length: int) -> Tensor:
    """A slice in time, whose gradient keeps the layout too."""
    return signal if length == signal.shape[2] else signal.mT.narrow(1, start, length).mT


def pad(signal: Tensor, before: int, after: int) -> Tensor:
    return functional.pad(signal.mT, (0, 0, before, after)).mT


def empty_like(signal: Tensor, length: int) -> Tensor:
    """An empty signal of another length, in the same memory layout."""
    batch, channels, _ = signal.shape
    if signal.stride(1) == 1:
        return signal.new_empty(batch, length, channels).mT
    return signal.new_empty(batch, channels, length)


class BatchNorm(nn.BatchNorm1d):
    """A batch norm that keeps the layout. It has a momentum and running statistics."""

    num_batches_tracked: Tensor

    def __init__(self, features: int, eps: float, momentum: float) -> None:
        super().__init__(features, eps, momentum)

    def forward(self, input: Tensor) -> Tensor:
        if input.dim() == 2 or input.stride(1) != 1:
            return super().forward(input)
        return self._normalise_rows(input.mT.flatten(0, 1)).view(input.mT.shape).mT

    def _normalise_rows(self, rows: Tensor) -> Tensor:
        if not (self.training and rows.is_cpu):
            return super().forward(rows)
        self.num_batches_tracked.add_(1)
        state = (self.running_mean, self.running_var, self.weight, self.bias)
        output: Tensor = precise_batch_norm(rows, *state, self.momentum, self.eps)
        return output
