import numpy as np
import pytest
import torch
from matplotlib import colormaps
from scipy.signal import welch

from somnoray.data.recordings.band_power import BANDS_HZ, band_powers
from somnoray.data.recordings.recording import Channel, Recording
from somnoray.data.views.band_power import BandPower
from somnoray.data.views.page import PageView, page_drawer
from somnoray.data.views.scalogram import Scalogram
from somnoray.evaluation.explanations import first_component
from support.files import noise
from support.models import build

EPOCHS = np.arange(2)


def channel(values, rate, unit="uV"):
    return Channel(np.asarray(values, np.float32), rate, unit, "")


def sine(hertz, rate, size=1.0, seconds=60):
    return size * np.sin(2 * np.pi * hertz * np.arange(seconds * rate) / rate)


@pytest.mark.parametrize("hertz", [0.9, 4, 13, 30])
def test_a_scalogram_peaks_at_a_sine_s_frequency(hertz):
    view = Scalogram()
    recording = Recording({"EEG": channel(sine(hertz, 256), 256)})
    image = view.of(recording, ["EEG"], 0, EPOCHS).inputs[0, 0]
    brightest = np.flatnonzero(image[:, 112] == image[:, 112].max()).mean()
    octaves_down = ((brightest + 0.5) * 69 / 224 - 0.5) / 10
    assert 35 / 2**octaves_down == pytest.approx(hertz, rel=0.04)
    assert (image.min(), image.max()) == (0, 127)


def test_scalogram_magnitudes_are_those_of_the_plain_transform():
    view, signal = Scalogram(size=200), noise(30).astype(np.float32)
    omega, peak = np.fft.fftfreq(6000, 1 / 100).clip(0), (20 / 3) ** (1 / 3)
    scaled = omega / view.frequencies[:, None] * peak
    morse = 2 * (scaled / peak) ** 20 * np.exp(peak**3 - scaled**3)
    plain = abs(np.fft.ifft(np.fft.fft(np.concatenate([signal, signal[::-1]])) * morse))
    expected = plain[:, :3000].reshape(69, 200, 15).mean(axis=2)
    assert abs(view.magnitudes(signal[None])[0] - expected).mean() < 0.03 * expected.mean()


def test_the_model_colours_a_scalogram_as_jet_does():
    colours = (build("cwt-googlenet", shrunk=True).encoder.colours.numpy() + 1) / 2
    assert abs(colours - colormaps["jet"](np.linspace(0, 1, 128))[:, :3]).mean() < 0.03


def lit_rows(page, column):
    return np.flatnonzero(page[:, column] > 100).tolist()


@pytest.mark.parametrize(
    ("name", "value", "unit", "rows"),
    [
        ("Accel-X", 0, "g", [21]),
        ("Accel-Z", 0.6, "g", [96]),
        ("NasalPressure", 0.3, "L/s", [505]),
        ("Audio", 80, "dB", [795]),
        ("SpO2", 97, "%", [920, 993]),
        ("SpO2", 80, "%", [1017]),
    ],
)
def test_a_known_value_lands_on_the_rows_that_the_layout_gives(name, value, unit, rows):
    page = page_drawer({name: channel([value] * 60, 2, unit)}, "blanked").draw(0)
    assert page.shape == (1080, 1920)
    assert lit_rows(page, 0) == lit_rows(page, 1919) == rows


def test_an_eeg_fills_its_slot_and_a_large_one_is_cut_at_its_box():
    def rows(size):
        page = page_drawer({"C4-M1": channel(sine(5, 200, size), 200)}, "blanked").draw(30)
        return np.flatnonzero((page > 100).any(axis=1))[[0, -1]].tolist()

    assert rows(35) == pytest.approx([172, 214], abs=1)
    assert rows(500) == [129, 300]


def test_a_slow_signal_is_drawn_in_steps_at_its_own_time():
    page = page_drawer({"SpO2": channel([100] * 10 + [85] * 20, 1, "%")}, "blanked").draw(0)
    assert np.flatnonzero(page[950] > 100).tolist() == pytest.approx([640], abs=1)


def test_duplicated_fills_absent_slots_and_blanked_leaves_them_black():
    channels = {"C3-M2": channel(sine(3, 125, 20), 125), "Airflow": channel(sine(0.3, 10), 10, "")}
    blanked, duplicated = (page_drawer(channels, way).draw(30) for way in ("blanked", "duplicated"))
    assert not blanked[172:602].any()
    assert abs(duplicated[215:258].astype(int) - blanked[129:172]).max() <= 2
    assert duplicated[473:602].any()
    viewed = PageView(size=64).of(Recording(channels), list(channels), 0, EPOCHS)
    assert (viewed.inputs.shape, viewed.inputs.dtype) == ((2, 1, 64, 64), np.uint8)


def test_eigen_cam_is_the_projection_on_the_first_singular_vector():
    torch.manual_seed(0)
    maps = torch.rand(1, 32, 7, 7)
    maps[:, :, 2, 3:5] += 3
    positions = maps[0].flatten(1).T.numpy()
    centred = positions - positions.mean(axis=0)
    projection = centred @ np.linalg.svd(centred)[2][0]
    expected = (projection / projection[2 * 7 + 3]).clip(0)
    np.testing.assert_allclose(
        first_component(maps).flatten(), expected / expected.max(), atol=1e-4
    )


def test_band_powers_agree_with_scipy_s_welch():
    values = noise(60, 128) + sine(10, 128, 30)
    options = {"detrend": "linear", "average": "median"}
    hertz, density = welch(values.reshape(2, -1), 128, "hamming", 512, **options)
    bands = [(hertz >= low) & (hertz <= high) for low, high in BANDS_HZ]
    expected = np.transpose([np.trapezoid(density[:, band], hertz[band]) for band in bands])
    np.testing.assert_allclose(band_powers(channel(values, 128), 0, EPOCHS), expected, rtol=1e-3)


def test_the_band_power_view_ignores_gain_polarity_and_offset():
    def viewed(values):
        return (
            BandPower().of(Recording({"x": channel(values, 100)}), ["x"], 0, np.arange(10)).inputs
        )

    np.testing.assert_allclose(viewed(-1e-6 * (noise(300) + 900)), viewed(noise(300)), atol=2e-3)
