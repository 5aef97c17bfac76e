import numpy as np

from somnoray.common.plots import data_uri
from somnoray.experiments.reports.bland_altman_plots import bland_altman_figure


def test_a_dot_is_a_night_s_mean_and_difference_and_the_lines_are_the_bias_and_limits():
    reference, model = np.array([10.0, 20, 30]), np.array([14, 18, np.nan])
    agreement = {"nights": 2, "bias": 1, "limits": [-7, 9]}
    (axes,) = bland_altman_figure("", reference, model, agreement).axes
    assert axes.collections[0].get_offsets().compressed().tolist() == [12, 4, 19, -2]
    assert sorted(line.get_ydata()[0] for line in axes.lines) == [-7, 0, 1, 9]


def test_a_plot_of_thousands_of_nights_stays_small():
    reference, model = np.random.default_rng(0).normal(400, 30, (2, 6000))
    agreement = {"nights": 6000, "bias": 0, "limits": [-83, 83]}
    assert len(data_uri(bland_altman_figure("", reference, model, agreement))) < 150_000
