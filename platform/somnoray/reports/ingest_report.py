"""The report of an ingest: what the cohort holds, and all that was repaired or set aside."""

from collections import Counter
from typing import Any

import numpy as np

from somnoray.cohorts.declaration import Cohort
from somnoray.formats import versioned
from somnoray.recordings.label_fit import is_misfit
from somnoray.recordings.scoring import STAGE_NAMES, Stage, stage_counts
from somnoray.reports.pages import render
from somnoray.store.cohort_store import CohortStore
from somnoray.store.ingest import IngestResult
from somnoray.store.night import NightSummary


def write_ingest_report(cohort: Cohort, result: IngestResult, store: CohortStore) -> None:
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
    store.report_html.write(render("ingest.html", report=report).encode())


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
