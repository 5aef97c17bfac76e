"""Against PyTorch's own batch norm in float64, on random inputs."""

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch import nn
from torch.nn import functional

from somnoray.models.layers import time_major
from somnoray.models.layers.precise_batch_norm import precise_batch_norm


def error(found, expected):
    return ((found.detach() - expected.detach()).norm() / expected.detach().norm()).item()


@given(st.integers(3, 5), st.integers(1, 4), st.lists(st.integers(1, 3), max_size=3), st.booleans())
def test_it_is_pytorchs_batch_norm_for_any_shape(batch, channels, sizes, affine):
    torch.manual_seed(0)
    values, gradient = torch.randn(2, batch, channels, *sizes, dtype=torch.float64)
    state, results = torch.rand(4, channels, dtype=torch.float64), []
    for norm, training in ((precise_batch_norm, ()), (functional.batch_norm, (True,))):
        mean, variance, weight, bias = (row.clone() for row in state)
        leaves = [tensor.requires_grad_() for tensor in (values.clone(), weight, bias)]
        weights = leaves[1:] if affine else (None, None)
        output = norm(leaves[0], mean, variance, *weights, *training, 0.3, 1e-3)
        output.backward(gradient)
        results.append([output, mean, variance, *(leaf.grad for leaf in leaves)])
    torch.testing.assert_close(*results)


@pytest.mark.parametrize(
    ("dtype", "offset", "tolerance"),
    [
        (torch.float32, 0, 1e-6),
        (torch.float32, 1000, 5e-4),  # The mean square less the squared mean would be 10 % off.
        (torch.bfloat16, 0, 2e-3),
        (torch.float16, 300, 3e-4),  # Its squares overflow.
    ],
)
def test_a_million_values_of_a_channel_cost_no_precision(dtype, offset, tolerance):
    torch.manual_seed(0)
    signal = (torch.randn(12, 105_000, 4).relu() + offset).to(dtype).mT.requires_grad_()
    gradient = (torch.randn(12, 105_000, 4) + 1).to(dtype).mT
    exact_signal = signal.detach().double().contiguous().requires_grad_()
    ours, exact = time_major.BatchNorm(4, 1e-3, 1), nn.BatchNorm1d(4, 1e-3, 1).double()
    output, exact_output = ours(signal), exact(exact_signal)
    output.backward(gradient)
    exact_output.backward(gradient.double())
    assert (output.dtype, output.stride(1)) == (dtype, 1)
    assert error(output, exact_output) < tolerance
    assert error(signal.grad, exact_signal.grad) < tolerance
    assert error(ours.running_var, exact.running_var) < 1e-5
