"""A W&B Report of a study."""

import re
from typing import Any

from wandb_workspaces import expr
from wandb_workspaces.reports.v2 import interface as reports

from somnoray.common.html import format_interval, format_number, metric_title
from somnoray.common.storage import Location
from somnoray.experiments.reports.study_report import study_table


def build_report(study: dict[str, Any], group: str, project: str, entity: str) -> reports.Report:
    trials = reports.Runset(entity, project, "Trials", filters=[expr.Metric("Group") == group])
    by_variant: dict[str, Any] = {"groupby": "variant", "groupby_rangefunc": "minmax"}
    curves = ("train/loss", "validation/loss", "validation/macro_f1", "validation/kappa")
    panels: list[Any] = [
        *(reports.LinePlot(title=name, y=[name], **by_variant) for name in curves),
        *(
            reports.BarPlot(title=name, metrics=[name], **by_variant)
            for name in ("test/macro_f1", "test/kappa")
        ),
        reports.MediaBrowser(media_keys=["test/curves"]),
    ]
    return reports.Report(
        project=project,
        entity=entity,
        title=study["name"],
        description=study["description"],
        blocks=[
            *map(reports.CalloutBlock, study["caveats"]),
            reports.H2("Results"),
            reports.MarkdownBlock(_markdown_table(study)),
            reports.H2("Trials"),
            reports.PanelGrid(runsets=[trials], panels=panels),
        ],
    )


def save_report(study: dict[str, Any], folder: Location, project: str, entity: str) -> str:
    """Sends the report and returns its address. A study that is run again replaces it."""
    report, marker = build_report(study, folder.name, project, entity), folder / "wandb-report-id"
    if marker.exists():
        report.id = marker.read().decode()
    report.save()
    marker.write(report.id.encode())
    return str(report.url)


def _markdown_table(study: dict[str, Any]) -> str:
    def text(cell: dict[str, Any]) -> str:
        spread = f" ({format_interval(cell['interval'])})" if cell["interval"] else ""
        paper = "" if cell["paper"] is None else f"; paper {format_number(cell['paper'])}"
        return format_number(cell["value"]) + spread + paper

    table = study_table(study)
    header = ["", *map(metric_title, next(iter(table.values())))]
    rows = [[_escaped(name), *map(text, cells.values())] for name, cells in table.items()]
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def _escaped(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9 ]", lambda match: f"&#{ord(match.group())};", text)
