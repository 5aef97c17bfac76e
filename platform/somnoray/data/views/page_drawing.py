"""Draws an epoch as the 1920×1080 page of the image-based PSG set (Jeong et al. 2023)."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from somnoray.data.recordings.page_images import Page
from somnoray.data.recordings.recording import Channel, Samples
from somnoray.data.recordings.stages import EPOCH_SECONDS
from somnoray.data.views.filters import Filters

WIDTH, HEIGHT = 1920, 1080
_NOTCH_HZ = 60
_STEPS_BELOW_HZ = 100
# Rows are counted in these fractions of a pixel, which keeps the drawing in 16-bit integers.
_SUBPIXELS = 128
_Range = tuple[float, float]


@dataclass(frozen=True)
class Box:
    """The rows of a page that hold one kind of signal, with its scale and filters.

    Traces share the rows evenly, may overlap within the box, and are cut off at its edges. `span`
    is the value at a trace's bottom and top, unless `spans` has one for its unit.
    """

    top: int
    bottom: int
    channels: tuple[str, ...]
    span: _Range
    high_pass_hz: float | None = None
    low_pass_hz: float | None = None
    spans: Mapping[str, _Range] = field(default_factory=dict)


_BREATHING = (-1.5, 1.5)
BOXES = (
    Box(0, 129, ("Accel-X", "Accel-Y", "Accel-Z"), (-1.2, 1.2)),
    Box(129, 301, ("C3-M2", "C4-M1", "O1-M2", "O2-M1"), (-35, 35), 0.5, 35),
    Box(301, 387, ("EOG-L", "EOG-R"), (-35, 35), 0.3, 35),
    Box(387, 430, ("Chin",), (-35, 35), 10, 70),
    Box(430, 473, ("ECG",), (-500, 500), 0.3, 70),
    Box(473, 602, ("NasalPressure",), _BREATHING, spans={"l/s": (-0.6, 0.6), "uv": (-500, 500)}),
    Box(602, 645, ("Airflow",), _BREATHING, 0.1, spans={"uv": (-500, 500)}),
    Box(645, 731, ("Thorax", "Abdomen"), _BREATHING, 0.1, spans={"uv": (-150, 150)}),
    Box(731, 774, ("Snore",), (-0.3, 0.3), spans={"bar": (-0.0002, 0.0002)}),
    Box(774, 817, ("Audio",), (30, 130), spans={"uv": (0, 500)}),
    Box(817, 903, ("Leg-L", "Leg-R"), (-35, 35), 10, 70),
    Box(903, 989, ("SpO2",), (85, 100)),
    Box(989, 1075, ("SpO2",), (40, 100)),
)
PAGE_CHANNELS = tuple(dict.fromkeys(name for box in BOXES for name in box.channels))


@dataclass(frozen=True, eq=False)
class _Trace:
    box: Box
    rows: Samples  # of each sample, from the top of the box
    rate: float


class PageDrawer:
    """Draws a night's pages, filtering it only once. A missing channel's place stays black."""

    def __init__(self, channels: Mapping[str, Channel]) -> None:
        self._traces = [
            _Trace(box, _rows(channels[name], box, slot), channels[name].rate)
            for box in BOXES
            for slot, name in enumerate(box.channels)
            if name in channels
        ]

    def draw(self, onset: float) -> Page:
        """The epoch that starts at this second: white lines on black."""
        page = np.zeros((HEIGHT, WIDTH), np.uint8)
        edges = onset + np.linspace(0, EPOCH_SECONDS, WIDTH + 1)
        for trace in self._traces:
            _draw_line(page[trace.box.top : trace.box.bottom], *_column_extents(trace, edges))
        return page


def _rows(channel: Channel, box: Box, slot: int) -> Samples:
    low, high = box.spans.get(channel.unit.lower(), box.span)
    height = (box.bottom - box.top) / len(box.channels)
    notch = _NOTCH_HZ if box.low_pass_hz else None
    filters = Filters(high_pass_hz=box.high_pass_hz, low_pass_hz=box.low_pass_hz, notch_hz=notch)
    rows = height * (slot + 1 - (filters.applied(channel).samples - low) / (high - low))
    return np.asarray(rows, np.float32)


def _column_extents(trace: _Trace, edges: np.ndarray) -> tuple[Samples, Samples]:
    """The highest and lowest row that the line passes through in each column of pixels."""
    positions = np.clip(edges * trace.rate, 0, len(trace.rows) - 1)
    before = (positions + 1e-6).astype(np.intp)
    at_edges = trace.rows[before]
    if trace.rate >= _STEPS_BELOW_HZ:
        after = trace.rows[np.minimum(before + 1, len(trace.rows) - 1)]
        at_edges = at_edges + (after - at_edges) * (positions - before).astype(np.float32)
    tops, bottoms = np.minimum(at_edges[:-1], at_edges[1:]), np.maximum(at_edges[:-1], at_edges[1:])
    if len(filled := np.flatnonzero(np.diff(before))):
        inside, starts = trace.rows[before[0] + 1 : before[-1] + 1], before[filled] - before[0]
        tops[filled] = np.minimum(tops[filled], np.minimum.reduceat(inside, starts))
        bottoms[filled] = np.maximum(bottoms[filled], np.maximum.reduceat(inside, starts))
    return tops, bottoms


def _draw_line(box: Page, tops: Samples, bottoms: Samples) -> None:
    """Draws an anti-aliased line one pixel wide: a pixel is as bright as its covered share."""
    starts, ends = (
        np.rint(np.fmin(np.fmax(edge, 0), len(box)) * _SUBPIXELS).astype(np.int16)
        for edge in (tops - 0.5, bottoms + 0.5)
    )
    first, last = int(starts.min()) // _SUBPIXELS, -(-int(ends.max()) // _SUBPIXELS)
    rows = np.arange(first * _SUBPIXELS, last * _SUBPIXELS, _SUBPIXELS, dtype=np.int16)[:, None]
    cover = np.minimum(ends, rows + _SUBPIXELS)
    cover -= np.maximum(starts, rows)
    cover = np.clip(cover, 0, _SUBPIXELS, out=cover)
    cover *= 255
    cover >>= 7
    np.maximum(box[first:last], cover.astype(np.uint8), out=box[first:last])
