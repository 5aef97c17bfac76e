"""Plots as data URIs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from somnoray.common.plots import BLUE, GREY, ORANGE, STYLE, data_uri
from somnoray.data.recordings.page_images import PAGE_SIDE
from somnoray.data.recordings.stages import EPOCH_SECONDS, Stage, Stages
from somnoray.data.views.page import BANDS, band_rows
from somnoray.evaluation.predictions import NightPrediction
from somnoray.scoring.report.cam_overlay import CAM_COLOURS

_TOP_DOWN = (Stage.W, Stage.REM, Stage.N1, Stage.N2, Stage.N3)


@rc_context(STYLE)
def learning_curves(histories: Sequence[Sequence[dict[str, Any]]]) -> str:
    """One line a fold. A dot marks the pass whose weights were kept."""
    figure = Figure((9, 2.9), layout="constrained")
    validated = histories[0][0]["validation"] is not None
    panels = figure.subplots(1, 1 + validated, squeeze=False)[0]
    opacity = max(0.3, 1 / len(histories) ** 0.5)
    for fold, history in enumerate(histories):
        curves = [(panels[0], "Training", BLUE, [record["loss"] for record in history])]
        if validated:
            curves += [
                (panel, name, colour, [record["validation"][key] for record in history])
                for panel, name, colour, key in (
                    (panels[0], "Validation", ORANGE, "loss"),
                    (panels[1], "Macro F1", ORANGE, "macro_f1"),
                    (panels[1], "κ", GREY, "kappa"),
                )
            ]
        kept = max(position for position, record in enumerate(history) if record["best"])
        for panel, name, colour, values in curves:
            line = {"color": colour, "alpha": opacity, "label": None if fold else name}
            passes = np.arange(1, len(values) + 1)
            panel.plot(passes, np.array(values, float), "-o", markevery=[kept], ms=4, **line)
    for panel, title in zip(panels, ("Loss", "Validation agreement"), strict=False):
        panel.set(xlabel="Pass", ylabel=title)
        panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        panel.legend()
    return data_uri(figure)


@rc_context(STYLE)
def hypnograms(night: NightPrediction) -> str:
    figure = Figure((9, 2.4), layout="constrained")
    above, below = figure.subplots(2, sharex=True)
    _draw_hypnogram(above, night.onsets, night.reference, "Reference", GREY)
    _draw_hypnogram(below, night.onsets, night.predicted, "Predicted", BLUE)
    below.set_xlabel("Hours from the start of the recording")
    return data_uri(figure)


def _draw_hypnogram(
    axes: Axes, onsets: NDArray[np.float64], stages: Stages, title: str, colour: str
) -> None:
    """Epochs that are unscored or were left out stay blank."""
    slots = np.rint((onsets - onsets[0]) / EPOCH_SECONDS).astype(int)
    levels = np.full(slots[-1] + 1, np.nan)
    for level, stage in enumerate(_TOP_DOWN):
        levels[slots[stages == stage]] = level
    edges = (onsets[0] + np.arange(len(levels) + 1) * EPOCH_SECONDS) / 3600
    axes.plot(np.repeat(edges, 2)[1:-1], np.repeat(levels, 2), color=colour, linewidth=0.9)
    axes.set_yticks(range(len(_TOP_DOWN)), [stage.name for stage in _TOP_DOWN])
    axes.set(ylim=(len(_TOP_DOWN) - 0.5, -0.5), xlim=(edges[0], edges[-1]), ylabel=title)


@rc_context(STYLE)
def stage_maps(means: dict[str, list[list[float]]], of_pages: bool) -> str:
    figure = Figure((9, 3.1 if of_pages else 2.2), layout="constrained")
    panels = figure.subplots(1, len(means), sharey=True, squeeze=False)[0]
    highest = max(np.max(mean) for mean in means.values())
    for panel, (stage, mean) in zip(panels, means.items(), strict=True):
        frame = {"extent": (0, 30, PAGE_SIDE, 0), "aspect": "auto", "interpolation": "bilinear"}
        shown = panel.imshow(mean, CAM_COLOURS, vmin=0, vmax=highest, **frame)
        panel.set(title=stage, xlabel="Seconds", xticks=(0, 15, 30))
    rows = [(band.start + band.stop) / 2 for band in band_rows(PAGE_SIDE)]
    ticks = (rows, BANDS) if of_pages else ((0, PAGE_SIDE), ("Fast", "Slow"))
    panels[0].set_yticks(*ticks, fontsize=7)
    figure.colorbar(shown, ax=panels.tolist())
    return data_uri(figure)
