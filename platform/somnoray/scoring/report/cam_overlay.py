"""Pictures of class activation maps."""

import numpy as np
from matplotlib import colormaps

from somnoray.data.recordings.page_images import Page, encode_page
from somnoray.evaluation.explanations import Maps

CAM_COLOURS = "inferno"


def overlay(image: Page, cam: Maps) -> bytes:
    """A PNG of the image in white over the map in colour."""
    background, foreground = 0.75 * colormaps[CAM_COLOURS](cam)[..., :3], image[..., None] / 255
    return encode_page(np.rint(255 * (background + foreground * (1 - background))).astype(np.uint8))
