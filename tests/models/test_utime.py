import pytest
import torch

from somnoray.common.errors import SomnorayError
from somnoray.models.layers.keras_defaults import SameConv
from somnoray.models.utime import UTimeSettings


def build(channels=1, **settings):
    return UTimeSettings(name="utime", **settings).build((channels, 3000)).eval()


@pytest.mark.parametrize(
    ("settings", "count"),
    [({}, 1_187_539), ({"channels": 3}, 1_187_699), ({"classifier_kernel": 3}, 1_187_589)],
)
def test_it_has_the_published_number_of_parameters(settings, count):
    assert sum(weights.numel() for weights in build(**settings).parameters()) == count


def test_each_level_has_the_published_width_and_length():
    model, shapes = build(), []
    for block in (*model.encoder, model.bottom, *model.decoder):
        block.register_forward_hook(lambda _, __, out: shapes.append((out.shape[1], out.shape[-1])))
    assert model(torch.randn(1, 35, 1, 3000)).stages.shape == (1, 35, 5)
    down = [(16, 105000), (32, 10500), (64, 1312), (128, 218), (256, 54)]
    assert shapes == [*down, (128, 216), (64, 1296), (32, 10368), (16, 103680)]


def test_an_even_kernel_pads_on_the_right_as_keras_does():
    conv = SameConv(1, 1, 4)
    torch.nn.init.ones_(conv.weight)
    assert conv(torch.ones(1, 1, 5)).flatten().tolist() == [3, 4, 4, 3, 2]


@pytest.mark.parametrize("per_epoch", [2, 30, 3000])
@torch.no_grad()
def test_finer_logits_average_to_those_of_the_epoch(per_epoch):
    model, night = build(filters=2), torch.randn(4, 1, 3000)
    fine = model.night_logits(night, per_epoch).stages
    assert fine.shape == (4 * per_epoch, 5)
    torch.testing.assert_close(fine.reshape(4, -1, 5).mean(1), model.night_logits(night).stages)


def test_a_resolution_that_splits_a_sample_is_refused():
    with pytest.raises(SomnorayError, match="does not divide"):
        build(filters=2).night_logits(torch.randn(1, 1, 3000), 7)
