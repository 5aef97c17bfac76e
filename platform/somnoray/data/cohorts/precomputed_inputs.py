"""Precomputed inputs that a cohort comes with, one per epoch: PSG images and band powers."""

import io
import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

from somnoray.common.errors import SomnorayError, StorageError, explaining_parser_errors
from somnoray.common.storage import Location
from somnoray.data.recordings.band_power import FEATURES, Powers
from somnoray.data.recordings.input_limits import MAX_UNPACKED_BYTES, zip_members
from somnoray.data.recordings.page_images import PAGE_SIDE, Page, decode_page
from somnoray.data.recordings.recording import band_power_array

_NUMBERED_IMAGE = re.compile(r"[^./][^/]*_(\d{1,6})\.png", re.IGNORECASE)
_MAX_IMAGE_BYTES = 2**25
_IMAGE_READERS = 4


def read_pages(folder: Location, first: int, count: int) -> tuple[Page, NDArray[np.bool_]]:
    """The pages of `count` epochs from epoch `first`, and a mask of those that could be read."""
    names = map(_NUMBERED_IMAGE.fullmatch, folder.files())
    files = {int(match[1]): folder / match.string for match in names if match}
    if 0 in files:
        raise SomnorayError(f"{files[0].name}: images must be counted from 1. Rename them.")
    pages = np.zeros((count, PAGE_SIDE, PAGE_SIDE), np.uint8)

    def load(row: int) -> bool:
        if not (file := files.get(first + row + 1)):
            return False
        try:
            pages[row] = decode_page(file.read(limit=_MAX_IMAGE_BYTES), file.name)
        except StorageError:
            raise
        except SomnorayError:
            return False
        return True

    with ThreadPoolExecutor(_IMAGE_READERS) as threads:
        return pages, np.fromiter(threads.map(load, range(count)), bool)


def read_band_powers(file: Location, channels: Sequence[str]) -> dict[str, Powers]:
    """The band powers in an `.npz` file, under their keys in `Recording.arrays`."""
    content = file.read(limit=MAX_UNPACKED_BYTES)
    zip_members(content, file.name)
    with explaining_parser_errors(file.name, "a NumPy archive with `features`"):
        features = np.load(io.BytesIO(content), allow_pickle=False)["features"].astype(np.float32)
    if features.shape[1:] != (len(channels), FEATURES):
        raise SomnorayError(
            f"{file.name}: `features` has the shape {features.shape}, not (epochs, "
            f"{len(channels)}, {FEATURES}). Check the cohort."
        )
    return {
        band_power_array(name): np.ascontiguousarray(features[:, index])
        for index, name in enumerate(channels)
    }
