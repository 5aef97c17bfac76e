"""The annotation signals of EDF+ and BDF+."""

import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from somnoray.common.errors import SomnorayError
from somnoray.common.text import decode_text
from somnoray.data.recordings.stages import Mark

_TIME = rb"\d{1,12}(?:[.,]\d{0,30})?"
_ONSET = re.compile(rb"[+-]%b" % _TIME)
_TIMED_LIST = re.compile(rb"([+-]%b)(?:\x15(%b)?)?\x14([^\x00]*)" % (_TIME, _TIME))


def record_onsets(records: NDArray[np.uint8], origin: str) -> NDArray[np.float64]:
    onsets = []
    for number, record in enumerate(records, start=1):
        if not (found := _ONSET.match(record.tobytes())):
            raise SomnorayError(
                f"{origin}: data record {number} of this discontinuous file has no onset. "
                "Export the file again."
            )
        onsets.append(_seconds(found.group()))
    return np.array(onsets)


def first_onset(records: NDArray[np.uint8]) -> float:
    """The header's start time is in whole seconds, and the first sample may come later."""
    found = _ONSET.match(records[0].tobytes())
    return _seconds(found.group()) if found else 0.0


def read_marks(records: NDArray[np.uint8], zero: float) -> Iterator[Mark]:
    # A list may fill its record to the last byte.
    for found in _TIMED_LIST.finditer(np.pad(records, ((0, 0), (0, 1))).tobytes()):
        onset, duration, texts = found.groups()
        for text in filter(None, texts.split(b"\x14")):
            length = _seconds(duration) if duration else None
            yield Mark(decode_text(text).strip(), _seconds(onset) - zero, length)


def _seconds(text: bytes) -> float:
    return float(text.replace(b",", b"."))
