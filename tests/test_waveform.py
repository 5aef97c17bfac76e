import numpy as np
import pytest
from scipy.signal import resample_poly
from sklearn.preprocessing import RobustScaler

from somnoray.recordings.recording import Channel
from somnoray.views.waveform import Waveform
from support.files import noise


def viewed(samples, rate=128, epochs=None, onset=0):
    channel = Channel(np.float32(samples), rate, "uV", "EEG")
    every = np.arange(int(channel.duration // 30))
    return Waveform().compute([channel], onset, every if epochs is None else np.array(epochs))


def test_it_follows_the_published_steps():
    samples = noise(300, 128).reshape(10, -1)
    samples[4, 100] = 5000
    kept = [0, 1, 2, 4, 5, 6, 9]
    result = viewed(samples.ravel(), epochs=kept)
    samples[4] = 0
    expected = RobustScaler().fit_transform(resample_poly(samples[kept].ravel(), 25, 32)[:, None])
    np.testing.assert_allclose(result.inputs.ravel(), expected.ravel(), atol=1e-4)
    assert np.flatnonzero(result.artefact).tolist() == [3]


@pytest.mark.parametrize(("gain", "offset"), [(1e-6, 0), (1e3, 0), (1, 30_000)])
def test_gain_and_a_large_offset_change_nothing(gain, offset):
    samples = noise(120, 100)
    other = viewed(samples * gain + offset, 100).inputs
    np.testing.assert_allclose(other, viewed(samples, 100).inputs, atol=1e-3)


def test_a_rate_that_is_no_whole_number_has_not_drifted_at_hour_eight():
    rate = 1000 / 7.8
    times = np.arange(int(8 * 3600 * rate) + 1) / rate
    last = viewed(np.sin(2 * np.pi * 3 * times), rate).inputs[958, 0]
    assert np.corrcoef(last, np.sin(2 * np.pi * 3 * np.arange(3000) / 100))[0, 1] > 0.999


def test_flat_and_missing_epochs_are_flagged_and_give_no_nan():
    samples = noise(150, 128).reshape(5, -1)
    samples[1], samples[3], samples[4, :10] = 7, np.nan, np.nan
    result = viewed(samples.ravel())
    assert result.usable.tolist() == [True, False, True, False, True]
    assert np.isfinite(result.inputs).all()
    assert not viewed(np.zeros(128 * 60)).usable.any()
