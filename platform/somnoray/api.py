"""`somnoray.run`."""

import os
from collections.abc import Mapping
from typing import Any

from somnoray.cluster.ray_cluster import RayCluster
from somnoray.experiments.pipeline import Pipeline
from somnoray.experiments.planner import Locations
from somnoray.experiments.run_result import RunResult
from somnoray.experiments.spec.spec_request import SpecRequest
from somnoray.experiments.studies.study import load_spec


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
    work = load_spec(SpecRequest.of(spec, cohort=cohort, overrides=overrides, quick=quick))
    with RayCluster(work.spec.resources) as cluster:
        return Pipeline(Locations.of(store, source, runs), cluster).run(work)
