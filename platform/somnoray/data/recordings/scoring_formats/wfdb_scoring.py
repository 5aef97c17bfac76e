"""PhysioNet's binary annotations, and the per-sample masks of its 2018 challenge."""

import io
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from somnoray.common.errors import SomnorayError, explaining_parser_errors
from somnoray.data.recordings.input_limits import check_length
from somnoray.data.recordings.safe_hdf5 import hdf5_datasets
from somnoray.data.recordings.stage_codes import NoStagesError
from somnoray.data.recordings.stages import Mark

_RESOLUTION = re.compile(r"## time resolution: (\d+\.?\d*)")
# CAP's notes go on with a duration, the stage and a channel.
_WITH_DURATION = re.compile(r"(\S+-\S+) (\d+)( .*)?")
_MASKS = "data/sleep_stages/"
_MASK_RATE = 200


def is_wfdb_annotation(content: bytes) -> bool:
    return len(content) % 2 == 0 and content.endswith(b"\0\0") and b"\xfc" in content[1::2]


def annotation_marks(content: bytes, signal_rate: float | None, origin: str) -> list[Mark]:
    """The marks in a WFDB annotation file. `signal_rate` is used if it states no resolution."""
    # `rdann` wants a local file, and never returns from a `##` note that it does not know.
    from wfdb.io.annotation import proc_ann_bytes

    with explaining_parser_errors(origin, "WFDB annotations"):
        samples, *_, notes = proc_ann_bytes(np.frombuffer(content, np.uint8).reshape(-1, 2), None)
        timed = [
            (int(sample), note.strip("\0 ")) for sample, note in zip(samples, notes, strict=True)
        ]
    stated = (float(match[1]) for _, note in timed if (match := _RESOLUTION.match(note)))
    if not (rate := next(stated, signal_rate)):
        raise SomnorayError(f"{origin}: states no time resolution. Ingest it with its signals.")
    marks, opened = [], {}
    for sample, note in timed:
        if note.startswith("("):
            opened[note[1:]] = sample
        elif note.endswith(")") and note[:-1] in opened:
            first = opened.pop(note[:-1])
            marks.append(Mark(note[:-1], first / rate, (sample - first) / rate))
        elif match := _WITH_DURATION.fullmatch(note):
            marks.append(Mark(match[1], sample / rate, float(match[2])))
        else:
            marks.append(Mark(note, sample / rate))
    return marks + [Mark(name, sample / rate) for name, sample in opened.items()]


def mask_marks(content: bytes, origin: str) -> list[Mark]:
    """The runs of each stage and arousal mask in a PhysioNet 2018 `-arousal.mat` file."""
    with (
        hdf5_datasets(io.BytesIO(content), origin) as datasets,
        explaining_parser_errors(origin, "HDF5"),
    ):
        masks = {
            path.removeprefix(_MASKS): node
            for path, node in datasets.items()
            if path.startswith(_MASKS) and not path.endswith("undefined")
        }
        if not masks:
            raise NoStagesError.of(origin, f" under {_MASKS}")
        if "data/arousals" in datasets:
            masks["arousal"] = datasets["data/arousals"]
        return [mark for label, node in masks.items() for mark in _runs(label, node, origin)]


def _runs(label: str, node: Any, origin: str) -> Iterator[Mark]:
    check_length(node.size / _MASK_RATE, node.size, origin)
    edges = np.flatnonzero(np.diff(node[()].ravel() > 0, prepend=False, append=False))
    for first, end in edges.reshape(-1, 2).tolist():
        yield Mark(label, first / _MASK_RATE, (end - first) / _MASK_RATE)
