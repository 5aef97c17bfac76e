"""The report of an ingest: what the cohort holds, and all that was repaired or failed."""

from collections import Counter
from typing import Any

import numpy as np

from somnoray.common.errors import SomnorayError, short_list
from somnoray.common.format_versions import versioned
from somnoray.common.html import render
from somnoray.common.map_nights import MapNights
from somnoray.common.progress import print_status
from somnoray.data.cohorts.declaration import Cohort
from somnoray.data.recordings.label_check import is_misfit
from somnoray.data.recordings.stages import STAGE_NAMES, Stage, stage_counts
from somnoray.data.store.cohort_store import CohortStore
from somnoray.data.store.ingest import IngestPlan, IngestResult, run_ingest
from somnoray.data.store.night_file import NightSummary

_FAILURES_SHOWN = 10


def ingest_for_use(plan: IngestPlan, map_nights: MapNights) -> IngestResult:
    """Ingests and reports, for work that cannot go on without a night."""
    result = run_ingest(plan, map_nights)
    report_ingest(plan, result)
    if not result.nights:
        raise SomnorayError(
            f"No record of {plan.source} could be read. See {plan.store.report_html}"
        )
    return result


def report_ingest(plan: IngestPlan, result: IngestResult) -> None:
    """Writes the report into the store, and prints what needs attention."""
    _write_report(plan.cohort, result, plan.store)
    for warning in result.warnings:
        print_status(f"Warning: {warning}")
    for record, reason in list(result.failures.items())[:_FAILURES_SHOWN]:
        print_status(f"Could not ingest {record}: {reason}")
    if misfits := [night.record for night in result.nights if any(map(is_misfit, night.warnings))]:
        print_status(f"Warning: the labels do not fit the signal in {short_list(misfits)}.")
    warned = sum(bool(night.warnings) for night in result.nights)
    if result.failures or warned:
        print_status(
            f"Records that failed: {len(result.failures):,}. With repairs or warnings: {warned:,}. "
            f"See {plan.store.report_html}"
        )


def _write_report(cohort: Cohort, result: IngestResult, store: CohortStore) -> None:
    nights = [_describe(night) for night in result.nights]
    report = {
        "cohort": cohort.name,
        "title": cohort.title,
        "credit": cohort.credit,
        "simulated": any(night.simulated for night in result.nights),
        **result.counts,
        "records": len(nights),
        "people": len({night.person for night in result.nights}),
        "stage_counts": {
            name: sum(night["stage_counts"][name] for night in nights)
            for name in (*STAGE_NAMES, "unscored")
        },
        "channels": Counter(name for night in nights for name in night["channels"]),
        "warnings": result.warnings,
        "failures": dict(sorted(result.failures.items())),
        "nights": nights,
    }
    store.report_json.write_json(versioned("ingest-report", report))
    store.report_html.write(render("data/store/ingest_report.html", report=report).encode())


def _describe(night: NightSummary) -> dict[str, Any]:
    unscored = int(np.count_nonzero(night.stages == Stage.UNSCORED))
    return {
        "record": night.record,
        "person": night.person,
        "stage_counts": stage_counts(night.stages) | {"unscored": unscored},
        "arousals": night.arousals,
        "channels": [*night.channels, *night.arrays],
        "good_shares": night.good_shares,
        "metadata": night.metadata,
        "repairs": [warning for warning in night.warnings if not is_misfit(warning)],
        "misfits": list(filter(is_misfit, night.warnings)),
    }
