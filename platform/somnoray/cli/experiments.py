"""Commands that run experiments."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Annotated, Any

from typer import Argument, Option

from somnoray.cli.options import Store
from somnoray.cli.output import AsJson, emit

_Spec = Annotated[str, Argument(help="A name from `somnoray list`, or the path of a YAML file.")]
_Runs = Annotated[str, Option(metavar="URI", help="Folder or s3:// prefix that holds runs.")]
_Cohort = Annotated[str | None, Option(metavar="NAME", help="Use this cohort, not the spec's.")]
_Source = Annotated[
    str | None, Option(metavar="URI", help="Use the records here, ingesting what is missing.")
]
_Set = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Override a key. Repeatable.")
]
_Quick = Annotated[bool, Option("--quick", help="Shrink the run to minutes on a CPU.")]
_DryRun = Annotated[bool, Option("--dry-run", help="Check the spec and print the plan.")]


def run(
    spec: _Spec,
    store: Store = "store",
    runs: _Runs = "runs",
    cohort: _Cohort = None,
    source: _Source = None,
    assignments: _Set = None,
    quick: _Quick = False,
    dry_run: _DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Train and evaluate. The same command again resumes.

    It runs on the Ray cluster that RAY_ADDRESS names, or else starts one on this machine.

    \b
    Example:
      somnoray run utime/svuh-ucd --source ucddb --set split.folds=5
    """
    from somnoray.locations import Location
    from somnoray.runs.loading import load_experiment
    from somnoray.runs.overrides import parse_overrides

    overrides = parse_overrides(assignments or ())
    experiment = load_experiment(spec, cohort=cohort, overrides=overrides, quick=quick)
    places = (Location.of(store), Location.of(source) if source else None, Location.of(runs))
    if dry_run:
        from somnoray.runs.preview import preview

        outline = preview(experiment, *places)
        emit(outline, _describe_plan(outline), as_json)
        return
    from somnoray.cluster.pipeline import run_experiment

    result = asdict(run_experiment(experiment, *places))
    emit(result, _describe_result(result), as_json)


def submit(
    spec: _Spec,
    address: Annotated[str, Option(metavar="URL", help="The cluster's dashboard.")],
    store: Store = "store",
    runs: _Runs = "runs",
    cohort: _Cohort = None,
    source: _Source = None,
    assignments: _Set = None,
    quick: _Quick = False,
    dry_run: _DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Do the same as `run`, as a Ray job.

    It sends this installation's code with the spec, follows the log, and exits with the job's
    status. Every node must be able to reach --store, --runs and --source.

    \b
    Example:
      somnoray submit utime/svuh-ucd --address http://127.0.0.1:8265 \\
        --source s3://psg/ucddb --store s3://psg/store --runs s3://psg/runs
    """
    if dry_run:
        return run(spec, store, runs, cohort, source, assignments, quick, dry_run, as_json)
    from somnoray.cluster import jobs
    from somnoray.locations import Location
    from somnoray.runs.loading import load_experiment
    from somnoray.runs.overrides import parse_overrides

    overrides = parse_overrides(assignments or ())
    experiment = load_experiment(spec, cohort=cohort, overrides=overrides, quick=quick)
    # Made absolute here: the job's own folder is deleted when it ends.
    places = {"store": store, "runs": runs, "source": source}
    options = [f"--{name}={Location.of(place)}" for name, place in places.items() if place]
    result = jobs.submit(experiment, address, options)
    emit(result, _describe_result(result), as_json)


def list_shipped(as_json: AsJson = False) -> None:
    """Name the cohorts, experiments and models that come with Somnoray.

    \b
    Example:
      somnoray list --json
    """
    from somnoray.catalogue import COHORTS, EXPERIMENTS
    from somnoray.models import ARCHITECTURES
    from somnoray.settings import read_yaml

    shipped = {
        "cohorts": {name: read_yaml(COHORTS.locate(name))["title"] for name in COHORTS.names()},
        "experiments": {
            name: read_yaml(EXPERIMENTS.locate(name))["description"] for name in EXPERIMENTS.names()
        },
        "models": {name: settings.title for name, settings in ARCHITECTURES.items()},
    }
    width = max(len(name) for entries in shipped.values() for name in entries)
    lines = []
    for kind, entries in shipped.items():
        lines += [kind.title(), *(f"  {name:{width}}  {about}" for name, about in entries.items())]
    emit({kind: list(entries) for kind, entries in shipped.items()}, lines, as_json)


def _describe_result(result: Mapping[str, Any]) -> Iterator[str]:
    yield from (f"Note: {caveat}" for caveat in result["caveats"])
    known = {name: value for name, value in result["metrics"].items() if value is not None}
    yield "Test:   " + ", ".join(f"{name} {value:.3f}" for name, value in known.items())
    yield f"Report: {result['report']}"
    yield f"Bundle: {result['bundle']}"


def _describe_plan(outline: Mapping[str, Any]) -> Iterator[str]:
    import yaml

    yield yaml.safe_dump(dict(outline), sort_keys=False, allow_unicode=True).rstrip()
    if outline["plan"] is None:
        yield "# The folds can be planned once the cohort is ingested."
