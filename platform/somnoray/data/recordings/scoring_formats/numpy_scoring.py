"""Scorings that NumPy saved: stages, or a column of probabilities for each stage."""

import io
from typing import Any

import numpy as np
from numpy.typing import NDArray

from somnoray.common.errors import SomnorayError, explaining_parser_errors
from somnoray.data.recordings.input_limits import zip_members
from somnoray.data.recordings.reading_options import ReadingOptions
from somnoray.data.recordings.scoring_formats.parsed_scoring import ParsedScoring
from somnoray.data.recordings.scoring_formats.stage_probabilities import (
    from_numbered_columns,
    likeliest_labels,
)
from somnoray.data.recordings.stage_codes import AASM, NoStagesError
from somnoray.data.recordings.stages import STAGE_NAMES
from somnoray.data.recordings.table_files import ZIP_MAGIC

_NPY_MAGIC = b"\x93NUMPY"
_MAX_VALUES = 2**25
_HEADER_BYTES = 128


def is_numpy(content: bytes, origin: str) -> bool:
    if content.startswith(ZIP_MAGIC):
        return any(name.endswith(".npy") for name in zip_members(content, origin))
    return content.startswith(_NPY_MAGIC)


def read_numpy(content: bytes, reading: ReadingOptions, origin: str) -> ParsedScoring:
    name, array = _load(content, origin)
    if name == "stages":
        reading = reading.changed(codes=reading.codes or AASM)
    array = np.atleast_1d(array.squeeze())
    if array.ndim == 1 and array.dtype.kind in "iufUS":
        values, positions = np.unique(array, return_inverse=True)
        labels = values.astype(str).astype(object)[positions].tolist()
        return ParsedScoring.of_list(labels, reading, origin)
    if array.ndim == 2 and array.shape[1] != len(STAGE_NAMES):
        array = array.T
    if array.shape[-1] != len(STAGE_NAMES) or array.dtype.kind not in "biuf":
        raise NoStagesError.of(origin, f": its array has the shape {array.shape}")
    scores = from_numbered_columns(array.reshape(-1, len(STAGE_NAMES)), reading.codes, origin)
    labels = likeliest_labels(scores)
    return ParsedScoring.of_list(labels, reading, origin).with_probabilities(scores)


def _load(content: bytes, origin: str) -> tuple[str, NDArray[Any]]:
    """The file's array, with its name if it is in an archive."""
    if b"'|O'" in content[:_HEADER_BYTES]:
        raise SomnorayError(
            f"{origin}: holds pickled Python objects, which are never loaded. Save the array "
            "after `.astype(str)`."
        )
    name = ""
    try:
        with explaining_parser_errors(origin, "a NumPy file"):
            array = np.load(io.BytesIO(content), allow_pickle=False)
            if not isinstance(array, np.ndarray):
                name = "stages" if "stages" in array.files else array.files[0]
                if name != "stages" and len(array.files) > 1:
                    raise NoStagesError.of(origin, ": of its several arrays, none is `stages`")
                array = np.asarray(array[name])
    except MemoryError:
        array = None
    if array is None or array.size > _MAX_VALUES:
        raise SomnorayError(
            f"{origin}: past the limit of {_MAX_VALUES:,} values. Check that it is the right file."
        )
    return name, array
