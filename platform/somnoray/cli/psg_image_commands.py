"""Commands for the image models."""

from enum import StrEnum
from typing import Annotated

import typer
from typer import Argument, Option

from somnoray.cli.output import AsJson, emit
from somnoray.cli.shared_options import (
    Channels,
    Codes,
    CohortName,
    Source,
    Target,
    TrustCode,
    reading_of,
)


class _Absent(StrEnum):
    blanked = "blanked"
    duplicated = "duplicated"


def export_pages(
    cohort: CohortName,
    source: Source,
    folder: Target,
    absent: Annotated[
        _Absent, Option(help="Leave absent channels black, or draw their neighbours again.")
    ] = _Absent.blanked,
    key: Annotated[
        str | None, Option(metavar="FILE", help="Write each record's serial number here, as JSON.")
    ] = None,
    codes: Codes = None,
    as_json: AsJson = False,
) -> None:
    """Write a cohort as de-identified PSG images, which the cohort image-psg reads.

    Records get random serial numbers, and only the images and their stages are written.

    \b
    Example:
      somnoray export-pages folder our-nights shared-images --key private/key.json
    """
    from somnoray.cluster.ray_cluster import RayCluster
    from somnoray.common.progress import print_status
    from somnoray.common.storage import Location
    from somnoray.data.cohorts.declaration import Cohort
    from somnoray.data.views.page_export import export_cohort

    declared, target = Cohort.load(cohort, reading_of(codes=codes)), Location.of(folder)
    key_file = Location.of(key) if key else None
    with RayCluster() as cluster:
        exported, failures = export_cohort(
            declared, Location.of(source), target, absent.value, key_file, cluster.map_nights
        )
    for record, reason in failures.items():
        print_status(f"Could not export {record}: {reason}")
    result = {
        "exported": exported,
        "failed": len(failures),
        "failures": failures,
        "folder": target.uri,
    }
    emit(result, [f"{exported} exported, {len(failures)} failed: {target}"], as_json)
    if not exported:
        raise typer.Exit(1)


def explain(
    file: Annotated[str, Argument(help="The path or URI of a recording.")],
    model: Annotated[str, Option(metavar="BUNDLE", help="The bundle of an image model.")],
    epoch: Annotated[int, Option(help="Which epoch, counted from 1.")],
    out: Annotated[str, Option(metavar="FILE", help="The PNG file to write.")],
    channel: Channels = None,
    trust_code: TrustCode = False,
    as_json: AsJson = False,
) -> None:
    """Draw an epoch as an image model sees it, under its Eigen-CAM.

    \b
    Example:
      somnoray explain night.edf --model BUNDLE --epoch 120 --out cam.png
    """
    from somnoray.common.storage import Location
    from somnoray.scoring.bundle import Bundle
    from somnoray.scoring.explain_epoch import explain_epoch
    from somnoray.scoring.report.cam_overlay import overlay

    explanation = explain_epoch(Bundle.load(Location.of(model), trust_code), file, epoch, channel)
    (target := Location.of(out)).write(overlay(explanation.image, explanation.cam))
    emit({"image": target.uri}, [f"Wrote {target}"], as_json)
