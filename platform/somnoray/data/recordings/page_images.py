"""PSG images: one page per epoch."""

import io

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from somnoray.common.errors import SomnorayError, explaining_parser_errors

# The size at which the published model sees a page, and at which the store keeps one.
PAGE_SIDE = 224
_MAX_PIXELS = 2**24
Page = NDArray[np.uint8]


def shrink_page(page: Page, side: int = PAGE_SIDE) -> Page:
    return np.asarray(Image.fromarray(page).resize((side, side), Image.Resampling.BILINEAR))


def decode_page(content: bytes, origin: str) -> Page:
    """A PNG image as a grayscale page of the stored size."""
    with (
        explaining_parser_errors(origin, "PNG"),
        Image.open(io.BytesIO(content), formats=["PNG"]) as image,
    ):
        if image.width * image.height > _MAX_PIXELS:
            raise SomnorayError(f"{origin}: has over {_MAX_PIXELS:,} pixels. Check the file.")
        return shrink_page(np.asarray(image.convert("L")))


def encode_page(page: Page) -> bytes:
    content = io.BytesIO()
    Image.fromarray(page).save(content, "PNG", compress_level=1)
    return content.getvalue()
