"""Writes down what a run is before it trains, and what came of it afterwards."""

import json
import platform
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

from somnoray import __version__
from somnoray.evaluation.metrics import OVERALL_METRICS
from somnoray.evaluation.predictions import read_predictions
from somnoray.evaluation.summary import summarise
from somnoray.formats import parse_versioned, versioned
from somnoray.reports.run_report import render_run_report
from somnoray.runs.plan import Plan
from somnoray.runs.result import RunResult
from somnoray.settings import to_yaml

_LIBRARIES = ("torch", "ray", "numpy", "scipy", "pyarrow")


def open_run(plan: Plan, failures: dict[str, str]) -> list[int]:
    """Returns the folds that are still to be trained."""
    folder = plan.folder
    if folder.record.exists():
        parse_versioned("run", folder.record.read(), folder.record)
    else:
        folder.spec.write(to_yaml(plan.experiment.spec).encode())
        folder.splits.write_json([asdict(fold) for fold in plan.folds])
        folder.record.write_json(versioned("run", _describe(plan, failures)))
    return unfinished_folds(plan)


def unfinished_folds(plan: Plan) -> list[int]:
    return [n for n in range(len(plan.folds)) if not plan.folder.fold(n).predictions.exists()]


def _describe(plan: Plan, failures: dict[str, str]) -> dict[str, Any]:
    spec, cohort, chosen = plan.experiment.spec, plan.experiment.cohort, plan.selection.chosen
    return {
        "name": spec.name,
        "description": spec.description,
        "caveats": plan.caveats,
        "data": {
            "cohort": cohort.name,
            "title": cohort.title,
            "credit": cohort.credit,
            "simulated": plan.simulated,
            "fingerprint": plan.fingerprint,
            "nights": len(chosen),
            "people": len({one.night.person for one in chosen}),
            "channels": plan.experiment.channels,
            "stage_counts": plan.stage_counts,
            "left_out": failures | plan.selection.left_out,
        },
        "versions": {"somnoray": __version__, "python": platform.python_version()}
        | {name: version(name) for name in _LIBRARIES},
    }


def close_run(plan: Plan) -> RunResult:
    spec, folder = plan.experiment.spec, plan.folder
    folds = [folder.fold(number) for number in range(len(plan.folds))]
    nights = [night for fold in folds for night in read_predictions(fold.predictions)]
    nights.sort(key=lambda night: night.record)
    summary = summarise(nights, spec.evaluation, spec.seed)
    folder.metrics.write_json({"caveats": plan.caveats, **summary})
    report = render_run_report(
        record=parse_versioned("run", folder.record.read(), folder.record),
        spec_yaml=to_yaml(spec),
        summary=summary,
        histories=[json.loads(fold.history.read()) for fold in folds],
        nights=nights,
    )
    folder.report.write(report.encode())
    return RunResult(
        run=folder.root.uri,
        bundle=folds[0].bundle.uri,
        report=folder.report.uri,
        metrics={name: summary["pooled"][name]["value"] for name in OVERALL_METRICS},
        caveats=plan.caveats,
    )
