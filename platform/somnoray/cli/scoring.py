"""The command that scores recordings."""

from typing import Annotated

import typer
from typer import Argument, Option

from somnoray.cli.options import Channels, Units, parse_units
from somnoray.cli.output import AsJson, emit


def score(
    files: Annotated[list[str], Argument(metavar="FILE...", help="Paths or URIs of recordings.")],
    out: Annotated[str, Option(metavar="DIR", help="Where to write <stem>.csv.")],
    model: Annotated[str | None, Option(metavar="BUNDLE", help="A bundle's folder.")] = None,
    channel: Channels = None,
    resolution: Annotated[float, Option(metavar="SECONDS", help="The length of a stage.")] = 30,
    units: Units = None,
    as_json: AsJson = False,
) -> None:
    """Stage recordings with a trained model.

    A bad file is reported and the rest are scored; the exit status is then 1.

    \b
    Example:
      somnoray score night.edf --model runs/utime-svuh-ucd-*/folds/0/bundle --out scored
    """
    from somnoray.errors import SomnorayError
    from somnoray.locations import Location
    from somnoray.progress import say
    from somnoray.scoring.outputs import output_stems
    from somnoray.scoring.scorer import Scorer

    stems = output_stems([Location.of(file) for file in files])
    scorer = Scorer.load(model)
    scored, failed = [], {}
    for file, stem in stems.items():
        try:
            hypnogram = scorer.score(
                file.uri, channel, resolution=resolution, units=parse_units(units)
            )
        except SomnorayError as mistake:
            failed[file.uri] = str(mistake)
            say(f"Error: {mistake}")
            continue
        target = Location.of(out) / f"{stem}.csv"
        hypnogram.to_csv(target.uri)
        if hypnogram.arousals is not None:
            rows = "".join(f"{onset:g},{duration:g}\n" for onset, duration in hypnogram.arousals)
            (target.parent / f"{stem}.arousals.csv").write(f"onset,duration\n{rows}".encode())
        for warning in hypnogram.warnings:
            say(f"{file.name}: {warning}")
        details = {"channels": hypnogram.channels, "warnings": hypnogram.warnings}
        scored.append({"file": file.uri, "csv": target.uri} | details)
    emit({"scored": scored, "failed": failed}, [f"Scored: {one['csv']}" for one in scored], as_json)
    if failed:
        raise typer.Exit(1)
