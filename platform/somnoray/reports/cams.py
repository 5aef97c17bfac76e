"""Pictures of class activation maps."""

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.figure import Figure

from somnoray.evaluation.explanations import Maps
from somnoray.recordings.pages import PAGE_SIDE, Page, encode_page
from somnoray.reports.plots import STYLE, data_uri
from somnoray.views.page import BANDS, band_rows

_COLOURS = "inferno"


def overlay(image: Page, cam: Maps) -> bytes:
    """A PNG of the image in white over the map in colour."""
    ground, ink = 0.75 * colormaps[_COLOURS](cam)[..., :3], image[..., None] / 255
    return encode_page(np.rint(255 * (ground + ink * (1 - ground))).astype(np.uint8))


@rc_context(STYLE)
def stage_maps(means: dict[str, list[list[float]]], of_pages: bool) -> str:
    figure = Figure((9, 3.1 if of_pages else 2.2), layout="constrained")
    panels = figure.subplots(1, len(means), sharey=True, squeeze=False)[0]
    highest = max(np.max(mean) for mean in means.values())
    for panel, (stage, mean) in zip(panels, means.items(), strict=True):
        frame = {"extent": (0, 30, PAGE_SIDE, 0), "aspect": "auto", "interpolation": "bilinear"}
        shown = panel.imshow(mean, _COLOURS, vmin=0, vmax=highest, **frame)
        panel.set(title=stage, xlabel="Seconds", xticks=(0, 15, 30))
    rows = [(band.start + band.stop) / 2 for band in band_rows(PAGE_SIDE)]
    ticks = (rows, BANDS) if of_pages else ((0, PAGE_SIDE), ("Fast", "Slow"))
    panels[0].set_yticks(*ticks, fontsize=7)
    figure.colorbar(shown, ax=panels.tolist())
    return data_uri(figure)
