"""The one-page report of a scored night."""

from typing import Any

import numpy as np

from somnoray.common.html import render
from somnoray.common.plots import png_uri
from somnoray.common.version import __version__
from somnoray.data.recordings.sleep_statistics import TITLES, sleep_statistics
from somnoray.data.recordings.stages import EPOCH_SECONDS, STAGE_NAMES, Scoring, Stage
from somnoray.scoring.explain_epoch import explain, has_cams
from somnoray.scoring.reference_agreement import compare_with
from somnoray.scoring.report.cam_overlay import overlay
from somnoray.scoring.report.night_plots import hypnogram_path, time_of
from somnoray.scoring.score_night import ScoredNight
from somnoray.scoring.stage_sequence import by_epoch

_CAMS = 4


def render_night_report(
    title: str, night: ScoredNight, plots: dict[str, Any], reference: Scoring | None
) -> str:
    hypnogram = night.hypnogram
    theirs = None
    if reference:
        stages = reference.stages_on_grid(0, plots["seconds"] // EPOCH_SECONDS)
        theirs = compare_with(hypnogram, reference) | {
            "path": hypnogram_path([Stage(stage).name for stage in stages], EPOCH_SECONDS),
            "statistics": sleep_statistics(reference),
            "warnings": reference.warnings,
        }
    return render(
        "scoring/report/night_report.html",
        title=title,
        night=hypnogram,
        simulated=night.opinions[0].signals.simulated,
        lead=night.lead.label,
        models=[opinion.bundle.description for opinion in night.opinions],
        plots=plots,
        titles=TITLES,
        statistics=hypnogram.statistics,
        stretches=[(time_of(one.onset, hypnogram._start), one) for one in hypnogram.uncertain],
        cams=_cams(night),
        reference=theirs,
        stages=STAGE_NAMES,
        version=__version__,
    )


def _cams(night: ScoredNight) -> list[tuple[str, str]]:
    """Of the least certain epochs, by the first bundle that sees images."""
    if not (seer := next((one for one in night.opinions if has_cams(one.bundle)), None)):
        return []
    rows, pictures = by_epoch(night.hypnogram), []
    confidence = rows.max(axis=1)
    for epoch in np.argsort(confidence)[: min(_CAMS, np.isfinite(confidence).sum())].tolist():
        found = explain(seer.bundle, seer.signals, seer.first_choice, epoch)
        caption = f"Epoch {epoch + 1}: {STAGE_NAMES[rows[epoch].argmax()]}, {confidence[epoch]:.0%}"
        pictures.append((caption, png_uri(overlay(found.image, found.cam))))
    return pictures
