"""The report of one run."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from somnoray.evaluation.predictions import NightPrediction
from somnoray.reports import cams, plots
from somnoray.reports.pages import render

_HYPNOGRAMS = 9


def render_run_report(
    record: dict[str, Any],
    spec_yaml: str,
    summary: dict[str, Any],
    histories: Sequence[Sequence[dict[str, Any]]],
    nights: Sequence[NightPrediction],
) -> str:
    figures = {night["record"]: night for night in summary["nights"]}
    ranked = sorted(nights, key=lambda night: figures[night.record]["kappa"] or 0, reverse=True)
    shown = np.unique(np.linspace(0, len(ranked) - 1, _HYPNOGRAMS).round().astype(int))
    means = {name: cam["mean"] for name, cam in summary["explanations"].get("cams", {}).items()}
    return render(
        "run.html",
        run=record,
        spec_yaml=spec_yaml,
        summary=summary,
        cams=means and cams.stage_maps(means, of_pages=record["view"] == "page"),
        folds=len(histories),
        curves=plots.learning_curves(histories),
        hypnograms=[(figures[ranked[at].record], plots.hypnograms(ranked[at])) for at in shown],
    )
