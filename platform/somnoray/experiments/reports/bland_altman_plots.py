"""Bland–Altman plots of the sleep statistics."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from somnoray.common.plots import BLUE, GREY, ORANGE, STYLE, data_uri
from somnoray.data.recordings.sleep_statistics import TITLES
from somnoray.evaluation.bland_altman import paired_statistics
from somnoray.evaluation.metrics import MetricValues
from somnoray.evaluation.predictions import NightPrediction

_PLOTTED = (
    "total_sleep_time_min",
    "sleep_efficiency_percent",
    "waso_min",
    "sleep_latency_min",
    "rem_latency_min",
    "n1_min",
    "n2_min",
    "n3_min",
    "rem_min",
)
_MAX_VECTOR_DOTS = 200


def bland_altman_plots(
    nights: Sequence[NightPrediction], agreement: Mapping[str, Mapping[str, Any]]
) -> dict[str, str]:
    """Data URIs by statistic, where it has limits. One image each lets a phone stack them."""
    paired = paired_statistics(nights)
    return {
        name: data_uri(
            bland_altman_figure(
                TITLES[name], paired.reference[name], paired.model[name], agreement[name]
            )
        )
        for name in _PLOTTED
        if agreement[name]["limits"]
    }


@rc_context(STYLE)
def bland_altman_figure(
    title: str, reference: MetricValues, model: MetricValues, agreement: Mapping[str, Any]
) -> Figure:
    figure = Figure((3.1, 2.4), dpi=150)
    # Fixed margins keep the panels in line, and draw faster than a layout engine.
    axes = figure.add_axes((0.2, 0.18, 0.76, 0.71))
    nights = agreement["nights"]
    # Dots get smaller and fainter in a crowd, so that its density shows.
    area = np.interp(nights, (50, 1000), (12, 3))
    opacity = np.interp(nights, (50, 3000), (0.7, 0.3))
    axes.scatter(
        (reference + model) / 2,
        model - reference,
        area,
        BLUE,
        alpha=opacity,
        linewidths=0,
        rasterized=nights > _MAX_VECTOR_DOTS,
    )
    axes.axhline(0, color=GREY, linewidth=0.5)
    axes.axhline(agreement["bias"], color=ORANGE, linewidth=1.2)
    for limit in agreement["limits"]:
        axes.axhline(limit, color=ORANGE, linewidth=1, linestyle="--")
    axes.set_title(title, fontsize=9, fontweight="bold", y=1)
    axes.set(xlabel="Mean of both", ylabel="Predicted − reference")
    axes.locator_params(nbins=5)
    return figure
