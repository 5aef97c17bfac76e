"""Batch normalisation in training, from sums that stay accurate and can be added across workers.

When the channels lie together in memory, PyTorch's CPU kernel adds a channel's values one by one
in float32. Over a million values that costs three digits, and half of U-Time's gradient.
"""

from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable
from torch.nn import functional
from torch.overrides import wrap_torch_function

# A block and what is computed from it stay in a CPU's cache.
_VALUES_PER_BLOCK = 2**18
# Adds a float64 vector over all who hold a share of the batch.
Total = Callable[[Tensor], Tensor]


def _alone(sums: Tensor) -> Tensor:
    return sums


@wrap_torch_function(lambda input, *_, **__: (input,))
def precise_batch_norm(
    input: Tensor,
    running_mean: Tensor | None,
    running_var: Tensor | None,
    weight: Tensor | None,
    bias: Tensor | None,
    momentum: float,
    eps: float,
    forward_total: Total = _alone,
    backward_total: Total = _alone,
) -> Tensor:
    """As `functional.batch_norm` in training. Each of the totals is called once at most."""
    dtype = torch.promote_types(input.dtype, torch.float32)
    with torch.no_grad():
        count, mean, variance = _statistics(input, dtype, forward_total)
        if running_mean is not None and running_var is not None:
            unbiased = variance * (count / (count - 1).clamp(min=1))
            running_mean.lerp_(mean.to(running_mean.dtype), momentum)
            running_var.lerp_(unbiased.to(running_var.dtype), momentum)
        mean, variance = mean.to(dtype), variance.to(dtype)
    weight = torch.ones_like(mean) if weight is None else weight.to(dtype)
    bias = torch.zeros_like(mean) if bias is None else bias.to(dtype)
    output: Tensor = _Normalise.apply(
        input, weight, bias, count, mean, variance, eps, backward_total
    )
    return output


def _statistics(input: Tensor, dtype: torch.dtype, total: Total) -> tuple[Tensor, Tensor, Tensor]:
    """The whole batch's values per channel, and each channel's mean and variance, in float64."""
    axes, channels = [0, *range(2, input.dim())], input.shape[1]
    count, blocks = input.numel() // channels, [block for (block,) in _blocks(input)]
    mean = _added([block.sum(axes, keepdim=True, dtype=dtype) for block in blocks]) / max(count, 1)
    squares = _added([(block - mean).square_().sum(axes) for block in blocks])
    # Only in float64 is it safe to take the squares about zero, where the shares' can be added.
    mean = mean.flatten().double()
    sums = [mean.new_full((1,), count), mean * count, squares.addcmul(mean, mean, value=count)]
    totals = total(torch.cat(sums))
    mean, mean_square = (totals[1:] / totals[0].clamp(min=1)).view(2, channels)
    return totals[0], mean, mean_square.addcmul(mean, mean, value=-1).clamp_(min=0)


class _Normalise(torch.autograd.Function):
    """Normalises by the batch's statistics. The gradient includes the paths through them."""

    @staticmethod
    def forward(
        ctx: Any,
        input: Tensor,
        weight: Tensor,
        bias: Tensor,
        count: Tensor,
        mean: Tensor,
        variance: Tensor,
        eps: float,
        total: Total,
    ) -> Tensor:
        ctx.save_for_backward(input, weight, count, mean, variance)
        ctx.eps, ctx.total = eps, total
        return functional.batch_norm(input, mean, variance, weight, bias, eps=eps)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        input, weight, count, mean, variance = ctx.saved_tensors
        inverse_sd = (variance + ctx.eps).rsqrt()
        sums = _weight_and_bias_gradients(gradient, input, weight, mean, inverse_sd)
        input_gradient = None
        if ctx.needs_input_grad[0]:
            gain = weight * inverse_sd
            means = ctx.total(sums.flatten().double()).view_as(sums) / count
            slope, offset = means.to(gain.dtype) * -gain
            gain = gain.view(-1, *[1] * (input.dim() - 2))
            input_gradient = torch.empty_like(input)
            for values, incoming, outgoing in _blocks(input, gradient, input_gradient):
                through_statistics = functional.batch_norm(
                    values.to(gain.dtype), mean, variance, slope, offset, eps=ctx.eps
                )
                torch.addcmul(through_statistics, incoming, gain, out=outgoing)
        return input_gradient, *sums, None, None, None, None, None


def _weight_and_bias_gradients(
    gradient: Tensor, input: Tensor, weight: Tensor, mean: Tensor, inverse_sd: Tensor
) -> Tensor:
    """This share's, as two rows."""
    if not input.numel():
        return mean.new_zeros(2, len(mean))
    backward, wanted = torch.ops.aten.native_batch_norm_backward, [False, True, True]
    return _added(
        [
            torch.stack(backward(*block, weight, None, None, mean, inverse_sd, True, 0, wanted)[1:])
            for block in _blocks(gradient, input)
        ]
    )


def _blocks(*tensors: Tensor) -> Iterator[tuple[Tensor, ...]]:
    """Tensors of one shape, cut along the first axis. A GPU takes them whole."""
    first = tensors[0]
    if not first.is_cpu or first.numel() <= _VALUES_PER_BLOCK:
        return iter([tensors])
    rows = max(1, _VALUES_PER_BLOCK // first[0].numel())
    return zip(*(tensor.split(rows) for tensor in tensors), strict=True)


def _added(terms: list[Tensor]) -> Tensor:
    return terms[0] if len(terms) == 1 else torch.stack(terms).sum(dim=0)
