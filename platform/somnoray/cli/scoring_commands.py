"""The commands that score recordings and export a model."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Any, get_args

import typer
from typer import Argument, Option

from somnoray.cli.output import AsJson, emit
from somnoray.cli.shared_options import Channels, Codes, StageColumn, Units, reading_of
from somnoray.common.errors import SomnorayError, suggest
from somnoray.data.recordings.units import parse_units
from somnoray.scoring.output_files import FormatName

_FAILURES_SHOWN = 20


def score(
    files: Annotated[
        list[str], Argument(metavar="FILE...", help="Recordings, or folders or s3:// prefixes.")
    ],
    out: Annotated[str, Option(metavar="DIR", help="Where to write <stem>.csv.")],
    model: Annotated[
        list[str] | None,
        Option(metavar="BUNDLE", help="Use this, not the starter model. Repeat it to ensemble."),
    ] = None,
    channel: Channels = None,
    formats: Annotated[
        list[str] | None,
        Option("--format", metavar="NAMES", help="Also write these: json, edf, xml, tsv."),
    ] = None,
    report: Annotated[bool, Option("--report", help="Also write <stem>.html.")] = False,
    reference: Annotated[
        str | None, Option(metavar="SCORING", help="Another scoring of the night to compare with.")
    ] = None,
    codes: Codes = None,
    stage_column: StageColumn = None,
    resolution: Annotated[float, Option(metavar="SECONDS", help="The length of a stage.")] = 30,
    units: Units = None,
    as_json: AsJson = False,
) -> None:
    """Stage recordings, with the starter model or your own.

    A folder is scored with Ray Data, gets a summary.csv, and resumes where it stopped. A bad file
    is reported and the rest are scored; the exit status is then 1.

    \b
    Example:
      somnoray score night.edf --out scored --report
    """
    from somnoray.common.progress import print_status
    from somnoray.common.storage import Location
    from somnoray.scoring.batch.find_inputs import find_inputs
    from somnoray.scoring.batch.plan_tasks import fingerprint, plan_tasks
    from somnoray.scoring.batch.score_task import BatchSettings
    from somnoray.scoring.batch.summary_csv import SUMMARY
    from somnoray.scoring.named_models import STARTER
    from somnoray.scoring.scoring_options import ScoringOptions

    options = ScoringOptions.of(channel, resolution, parse_units(units))
    kinds, target = _kinds([*(formats or ()), *["html"] * report]), Location.of(out)
    inputs = find_inputs([Location.of(file) for file in files])
    is_batch = any(one.stamp for one in inputs.values())
    if reference and (is_batch or len(inputs) > 1):
        raise SomnorayError(
            "--reference goes with one recording. For a cohort, use `somnoray evaluate`."
        )
    models = tuple(x if x == STARTER else Location.of(x).uri for x in model or [STARTER])
    compared = (
        Location.of(reference) if reference else None,
        reading_of(codes=codes, stage_column=stage_column),
    )
    tasks = plan_tasks(
        BatchSettings(models, fingerprint(models), options, kinds, target, *compared), inputs
    )
    result: dict[str, Any] = {}
    if is_batch:
        from somnoray.cluster.ray_cluster import RayCluster
        from somnoray.scoring.batch.score_folder import score_folder

        with RayCluster() as cluster:
            outcomes, skipped = score_folder(tasks, target, cluster.map_nights)
        result = {"skipped": skipped, "summary": (target / SUMMARY).uri}
    else:
        outcomes = [_with_warnings_shown(task()) for task in tasks]
    failed = {one["file"]: one["error"] for one in outcomes if "error" in one}
    for reason in list(failed.values())[: _FAILURES_SHOWN if is_batch else None]:
        print_status(f"Error: {reason}")
    result |= {"scored": [one for one in outcomes if "error" not in one], "failed": failed}
    emit(result, _describe(result, kinds), as_json)
    if failed:
        raise typer.Exit(1)


def export_onnx(
    bundle: Annotated[str, Argument(help="A bundle's folder, or `starter`.")],
    file: Annotated[str, Argument(help="The .onnx file to write.")],
    epochs: Annotated[
        int | None, Option(min=1, max=8640, help="Of the input.  [default: a training window]")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Write a bundle's network as ONNX, from a window of its view to probabilities.

    \b
    Example:
      somnoray export-onnx starter starter.onnx
    """
    from somnoray.common.storage import Location
    from somnoray.scoring.bundle import Bundle
    from somnoray.scoring.named_models import locate_bundle
    from somnoray.scoring.onnx_export import as_onnx

    (target := Location.of(file)).write(as_onnx(Bundle.load(locate_bundle(bundle)), epochs))
    emit({"file": target.uri}, [f"Wrote {target}"], as_json)


def _kinds(asked: Sequence[str]) -> tuple[str, ...]:
    names = {"csv", *(name.strip().lower() for names in asked for name in names.split(","))}
    known = get_args(FormatName)
    if unknown := names - set(known):
        raise SomnorayError(
            f"--format: '{min(unknown)}' is unknown. {suggest(min(unknown), known)}"
        )
    return tuple(name for name in known if name in names)


def _with_warnings_shown(outcome: dict[str, Any]) -> dict[str, Any]:
    from somnoray.common.progress import print_status

    for warning in outcome.get("warnings", ()):
        print_status(f"{outcome['file'].rpartition('/')[2]}: {warning}")
    return outcome


def _describe(result: dict[str, Any], kinds: Sequence[str]) -> Iterator[str]:
    if "summary" in result:
        yield (
            f"{len(result['scored']) - result['skipped']} scored, {result['skipped']} done before, "
            f"{len(result['failed'])} failed: {result['summary']}"
        )
        return
    for one in result["scored"]:
        yield f"Scored: {one['csv']}"
        yield from (f"  {one[kind]}" for kind in kinds[1:])
        if figures := one.get("agreement"):
            kappa, f1 = (
                "–" if figures[x] is None else f"{figures[x]:.3f}" for x in ("kappa", "macro_f1")
            )
            yield f"Against the reference: κ {kappa}, macro F1 {f1}, {figures['epochs']} epochs"
