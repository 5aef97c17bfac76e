"""The two views that make images."""

from pathlib import Path

import numpy as np
import pywt
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from somnoray.data.views.page_drawing import HEIGHT, WIDTH, PageDrawer
from somnoray.data.views.scalogram import Scalogram
from somnoray.data.views.waveform import Waveform
from speed.timing import Times, side_by_side, simulated_recording

_EPOCHS = np.arange(120)
_WAVELET = "cmor1.5-1.0"


def pages(folder: Path) -> Times:
    """Both draw the same filtered traces."""
    drawer = PageDrawer(simulated_recording(folder).channels)
    canvas = FigureCanvasAgg(Figure((WIDTH / 100, HEIGHT / 100), 100, facecolor="black"))
    axes = canvas.figure.add_axes((0, 0, 1, 1), xlim=(0, 30), ylim=(HEIGHT, 0))
    axes.set_axis_off()
    lines = [(one, *axes.plot([], [], color="white", linewidth=0.72)) for one in drawer._traces]

    def plotted(epoch: int) -> np.ndarray:
        for trace, line in lines:
            rows = trace.rows[round(epoch * 30 * trace.rate) :][: round(30 * trace.rate)]
            rows = (rows + trace.box.top).clip(trace.box.top, trace.box.bottom)
            line.set_data(np.arange(len(rows)) / trace.rate, rows)
        canvas.draw()
        return np.asarray(canvas.buffer_rgba())[..., 0].copy()

    times = side_by_side(
        lambda: [drawer.draw(30 * epoch).shape for epoch in _EPOCHS],
        lambda: [plotted(epoch).shape for epoch in _EPOCHS],
        rounds=3,
    )
    return Times(times.ours, times.baseline, f"{len(_EPOCHS)} epochs")


def scalograms(folder: Path) -> Times:
    """Ours goes from the recording to images; PyWavelets only transforms the resampled epochs."""
    recording, view = simulated_recording(folder), Scalogram()
    signals = Waveform().of(recording, ["C4-M1"], 0, _EPOCHS).inputs[:, 0]
    scales = pywt.frequency2scale(_WAVELET, view.frequencies / view.rate)
    times = side_by_side(
        lambda: view.of(recording, ["C4-M1"], 0, _EPOCHS),
        lambda: [
            np.abs(pywt.cwt(some, scales, _WAVELET, method="fft")[0]).shape
            for some in np.split(signals, 10)
        ],
        rounds=3,
    )
    return Times(times.ours, times.baseline, f"{len(_EPOCHS)} epochs")
