"""The report of a study."""

from typing import Any

from somnoray.common.html import render
from somnoray.common.plots import data_uri
from somnoray.experiments.reports import study_plots
from somnoray.experiments.reports.paper_comparison import beside_paper

_ALWAYS = ("accuracy", "kappa", "macro_f1")
_MAX_PLOTTED = 30


def study_table(study: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The cells, by row and metric. Every row has the metrics that the paper gives for any."""
    published = study["published"]["rows"] if study["published"] else {}
    metrics = [*_ALWAYS, *(name for paper_row in published.values() for name in paper_row)]
    if any(row["arousals"] for row in study["rows"].values()):
        metrics += ["auprc", "auroc"]
    return {
        name: beside_paper(row, published.get(name, {}), *metrics)
        for name, row in study["rows"].items()
    }


def render_study_report(study: dict[str, Any], spec_yaml: str) -> str:
    plotted, search = dict(list(study["rows"].items())[:_MAX_PLOTTED]), study["search"]
    return render(
        "experiments/reports/study_report.html",
        study=study,
        table=study_table(study),
        curves=data_uri(study_plots.ranking_figure(plotted)),
        nights=study_plots.night_distributions(plotted),
        history=search and study_plots.search_history(search["trials"], search["metric"]),
        spec_yaml=spec_yaml,
    )
