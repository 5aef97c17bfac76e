"""The one-page report of a scored night."""

from typing import Any

import numpy as np

from somnoray.common.html import render
from somnoray.common.plots import png_uri
from somnoray.common.version import __version__
from somnoray.data.recordings.sleep_statistics import TITLES, sleep_statistics
from somnoray.data.recordings.stages import EPOCH_SECONDS, STAGE_NAMES, Scoring, Stage
from somnoray.scoring.explain_epoch import explain, has_cams
from somnoray.scoring.hypnogram_data import by_epoch
from somnoray.scoring.reference_agreement import compare_with
from somnoray.scoring.report.cam_overlay import overlay
from somnoray.scoring.report.night_plots import hypnogram_path, time_of
from somnoray.scoring.score_night import ScoredNight

_MAX_CAMS = 4


def render_night_report(
    title: str, night: ScoredNight, plots: dict[str, Any], reference: Scoring | None
) -> str:
    hypnogram = night.hypnogram
    comparison = None
    if reference:
        stages = reference.stages_on_grid(0, plots["seconds"] // EPOCH_SECONDS)
        comparison = compare_with(hypnogram, reference) | {
            "path": hypnogram_path([Stage(stage).name for stage in stages], EPOCH_SECONDS),
            "statistics": sleep_statistics(reference),
            "warnings": reference.warnings,
        }
    return render(
        "scoring/report/night_report.html",
        title=title,
        night=hypnogram,
        simulated=night.results[0].signals.simulated,
        channel=night.primary_channel.label,
        models=[result.bundle.description for result in night.results],
        plots=plots,
        titles=TITLES,
        statistics=hypnogram.statistics,
        stretches=[
            (time_of(stretch.onset, hypnogram._start), stretch) for stretch in hypnogram.uncertain
        ],
        cams=_cams(night),
        reference=comparison,
        stages=STAGE_NAMES,
        version=__version__,
    )


def _cams(night: ScoredNight) -> list[tuple[str, str]]:
    """Captioned Eigen-CAMs of the least certain epochs, from the first model of images."""
    result = next((result for result in night.results if has_cams(result.bundle)), None)
    if result is None:
        return []
    rows, pictures = by_epoch(night.hypnogram), []
    confidence = rows.max(axis=1)
    for epoch in np.argsort(confidence)[: min(_MAX_CAMS, np.isfinite(confidence).sum())].tolist():
        explanation = explain(result.bundle, result.signals, result.first_choice, epoch)
        caption = f"Epoch {epoch + 1}: {STAGE_NAMES[rows[epoch].argmax()]}, {confidence[epoch]:.0%}"
        pictures.append((caption, png_uri(overlay(explanation.image, explanation.cam))))
    return pictures
