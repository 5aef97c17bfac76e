"""The fast float32 paths against plain PyTorch."""

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from somnoray.models.fullsleepnet import FullSleepNetSettings
from somnoray.models.layers import tiled_signal
from somnoray.models.layers.keras_defaults import SameConv, UpConv
from somnoray.models.utime import UTimeSettings
from support import plain


@pytest.fixture(scope="module", autouse=True)
def small_tiles():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tiled_signal, "_VALUES_PER_TILE", 2**11)
        patch.setattr(tiled_signal, "_MIN_TILE", 7)
        yield


def disturbed(model):
    """New biases are zero and new norms do nothing, which would hide mistakes at the edges."""
    for name, values in model.state_dict().items():
        if values.dim() == 1:
            values += torch.rand_like(values) * 0.3 - 0.1 * ("var" not in name)
            values[0] *= -1 if name.endswith("weight") else 1  # Training may turn a norm's gain.
    return model.eval()


@given(st.integers(1, 9), st.integers(1, 12))
def test_an_upsampler_is_a_convolution_of_repeated_steps(factor, length):
    torch.manual_seed(0)
    fast, slow, signal = (
        disturbed(UpConv(3, 2, factor)),
        SameConv(3, 2, factor),
        torch.randn(2, 3, length),
    )
    slow.load_state_dict(fast.state_dict())
    torch.testing.assert_close(fast(signal), slow(signal.repeat_interleave(factor, dim=2)))


@given(
    st.lists(st.integers(2, 7), min_size=1, max_size=3),
    st.integers(1, 6),
    st.integers(1, 3),
    st.integers(1, 2),
    st.integers(2, 9),
)
@torch.no_grad()
def test_u_time_in_tiles(pools, kernel, dilation, channels, epochs):
    torch.manual_seed(0)
    settings = UTimeSettings(name="utime", filters=3, pools=pools, kernel=kernel, dilation=dilation)
    model, night = disturbed(settings.build((channels, 210))), torch.randn(epochs, channels, 210)
    per_sample = model.night_logits(night, 210).stages
    expected = plain.utime(model, night.transpose(1, 2).reshape(1, -1, channels, 1))[0]
    torch.testing.assert_close(per_sample, expected)


def test_u_time_s_gradients():
    torch.manual_seed(0)
    model = disturbed(UTimeSettings(name="utime", filters=4).build((1, 3000))).double().train()
    batch, weights = torch.randn(3, 2, 1, 3000).double(), list(model.parameters())
    fast, slow = (
        torch.autograd.grad(logits.square().sum(), weights)
        for logits in (model(batch).stages, plain.utime(model, batch))
    )
    torch.testing.assert_close(fast, slow)


def small_fullsleepnet(blocks):
    torch.manual_seed(0)
    settings = FullSleepNetSettings(
        name="fullsleepnet", length=2**13, filters=(6, 6, 8, 8, 9, 9)[:blocks], lstm_units=8
    )
    return disturbed(settings.build((2, 900)))


@pytest.mark.parametrize("epochs", [2, 9])
@pytest.mark.parametrize("blocks", [1, 3, 6])
@torch.no_grad()
def test_fullsleepnet_in_tiles_with_joined_convolutions_and_padding_left_out(blocks, epochs):
    model, night = small_fullsleepnet(blocks), torch.randn(1, epochs, 2, 900)
    expected = plain.fullsleepnet(model, night)
    torch.testing.assert_close(model(night).stages, expected, atol=1e-4, rtol=1e-4)


def test_fullsleepnet_s_gradients_with_padding_left_out():
    model, batch = small_fullsleepnet(6).double().train(), torch.randn(2, 2, 2, 900).double()
    weights = list(model.encoder.parameters())
    fast, slow = (
        torch.autograd.grad(logits.square().sum(), weights)
        for logits in (model(batch).stages, plain.fullsleepnet(model, batch))
    )
    torch.testing.assert_close(fast, slow)
