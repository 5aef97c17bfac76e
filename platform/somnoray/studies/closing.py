"""A study's figures and report."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from somnoray.evaluation.comparison import NotComparableError, compare
from somnoray.evaluation.metrics import OVERALL_METRICS
from somnoray.evaluation.ranking import ranking_metrics
from somnoray.evaluation.summary import summarise
from somnoray.formats import versioned
from somnoray.locations import Location
from somnoray.reports.study_report import render_study_report
from somnoray.runs.opening import versions
from somnoray.runs.result import RunResult
from somnoray.runs.testing import overall_metrics
from somnoray.settings import to_yaml
from somnoray.studies.rows import Row, baseline_of
from somnoray.studies.search import SearchTrials
from somnoray.studies.study import Study


def close_study(
    study: Study,
    folder: Location,
    rows: Sequence[Row],
    results: Mapping[str, RunResult],
    search: SearchTrials | None,
    failures: dict[str, str],
    caveats: Sequence[str],
) -> tuple[RunResult, dict[str, Any]]:
    """`results` are by row, of those that have a run. The result's figures are the baseline's."""
    spec = study.base.spec
    every = [*caveats, *(caveat for result in results.values() for caveat in result.caveats)]
    if not (baseline := baseline_of(rows, study)):
        baseline = rows[0]
        every.append(f"The baseline failed, so {baseline.name} stands in for it.")
    if failures:
        every.append(f"{len(failures)} trial(s) failed. A variant with one has no row.")
    content = {
        "name": spec.name,
        "description": spec.description,
        "caveats": list(dict.fromkeys(every)),
        "baseline": baseline.name,
        "published": spec.published and spec.published.model_dump(),
        "rows": {row.name: _summarise(row, baseline, study) for row in rows},
        "search": search and _describe_search(study, search),
        "failures": failures,
        "versions": versions(),
    }
    (folder / "study.json").write_json(versioned("study", content))
    (folder / "spec.yaml").write(to_yaml(spec).encode())
    (report := folder / "report.html").write(render_study_report(content, to_yaml(spec)).encode())
    result = RunResult(
        run=folder.uri,
        bundle=baseline.bundle,
        report=report.uri,
        metrics=overall_metrics(baseline.nights),
        caveats=tuple(dict.fromkeys(every)),
        rows={
            row.name: {"run": row.run and (folder.parent / row.run).uri}
            | overall_metrics(row.nights)
            for row in rows
        },
        failed=failures,
    )
    return result, content


def _summarise(row: Row, baseline: Row, study: Study) -> dict[str, Any]:
    spec = study.base.spec
    summary = summarise(row.nights, spec.evaluation, spec.seed)
    repeats = [overall_metrics(nights) for nights in row.repeats]
    summary |= {"run": row.run, "is_subgroup": row.is_subgroup, "repeats": len(repeats)}
    summary["sd_of_repeats"] = {
        name: float(np.std([x[name] or 0 for x in repeats], ddof=1)) if len(repeats) > 1 else None
        for name in OVERALL_METRICS
    }
    summary["arousals"] = summary["against_baseline"] = None
    if row.arousals:
        counts = np.sum([one["histogram"] for one in row.arousals], axis=0)
        summary["arousals"] = {"by_sample": ranking_metrics(counts), "histogram": counts.tolist()}
    with suppress(NotComparableError):
        if row is not baseline and not row.is_subgroup:
            way = (study.settings.compare_by, spec.evaluation, spec.seed)
            summary["against_baseline"] = compare(baseline.nights, row.nights, *way)
    return summary


def _describe_search(study: Study, search: SearchTrials) -> dict[str, Any]:
    spec, settings = study.base.spec, study.settings.search
    return {
        "metric": spec.training.phases[-1].stop.metric,
        "reserve": settings.reserve if settings and spec.split.folds else None,
        "best": search.best["number"],
        "trials": search.entries,
    }
