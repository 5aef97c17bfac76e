"""`somnoray.run`."""

import os
from collections.abc import Mapping
from typing import Any

from somnoray.cluster.pipeline import run_request
from somnoray.locations import Location
from somnoray.runs.request import Request
from somnoray.runs.result import RunResult


def run(
    spec: str | os.PathLike[str] | Mapping[str, Any],
    *,
    store: str | os.PathLike[str] = "store",
    runs: str | os.PathLike[str] = "runs",
    cohort: str | None = None,
    source: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    quick: bool = False,
) -> RunResult:
    """Runs or resumes an experiment or a study, as `somnoray run` does.

    `spec` is a shipped name, a path, or the keys and values themselves. `overrides` maps dotted
    keys to values, like `--set`. It uses the Ray cluster that this process has joined or that
    RAY_ADDRESS names, and otherwise starts one for the length of the call.
    """
    request = Request.of(spec, cohort=cohort, overrides=overrides, quick=quick)
    return run_request(
        request,
        Location.of(store),
        Location.of(source) if source else None,
        Location.of(runs),
    )
