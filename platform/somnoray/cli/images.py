"""Commands for the image models."""

from enum import StrEnum
from typing import Annotated

import typer
from typer import Argument, Option

from somnoray.cli.options import Channels, Codes, CohortName, Source, Target, reading_of
from somnoray.cli.output import AsJson, emit
from somnoray.errors import SomnorayError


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
    from somnoray.cluster.ingesting import night_by_night
    from somnoray.cluster.startup import Connection
    from somnoray.cohorts.declaration import Cohort
    from somnoray.cohorts.discovery import discover
    from somnoray.cohorts.reading import RecordReader
    from somnoray.locations import Location
    from somnoray.progress import say
    from somnoray.views.page_export import ExportTask, serial_numbers

    declared = Cohort.load(cohort, reading_of(codes=codes))
    origin, target = Location.of(source), Location.of(folder)
    if target.files():
        raise SomnorayError(
            f"{target}: is not empty, and serial numbers would clash. Choose another."
        )
    if key and Location.of(key).uri.startswith(f"{target}/"):
        raise SomnorayError(f"--key would undo the de-identification within {target}. Move it.")
    found = discover(declared, origin)
    serials = serial_numbers(found.records)
    if key:
        Location.of(key).write_json(serials)
    tasks = [
        ExportTask(
            RecordReader(declared, origin, record), serials[record.name], absent.value, target
        )
        for record in found.records
    ]
    with Connection() as connection:
        reasons = night_by_night(connection, "Drawing", tasks)
    failures = found.failures | {
        name: why for name, why in zip(serials, reasons, strict=True) if why
    }
    for name, why in failures.items():
        say(f"Set aside {name}: {why}")
    exported = reasons.count(None)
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
    as_json: AsJson = False,
) -> None:
    """Draw an epoch as an image model sees it, under its Eigen-CAM.

    \b
    Example:
      somnoray explain night.edf --model BUNDLE --epoch 120 --out cam.png
    """
    from somnoray.locations import Location
    from somnoray.reports.cams import overlay
    from somnoray.scoring.bundle import Bundle
    from somnoray.scoring.explaining import explain_epoch

    found = explain_epoch(Bundle.load(Location.of(model)), file, epoch, channel)
    (target := Location.of(out)).write(overlay(found.image, found.cam))
    emit({"image": target.uri}, [f"Wrote {target}"], as_json)
