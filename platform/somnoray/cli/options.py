"""Arguments and options that several commands share."""

from typing import Annotated

from typer import Argument, Option

CohortName = Annotated[
    str, Argument(metavar="COHORT", help="A name from `somnoray list`, or a declaration's path.")
]
Store = Annotated[str, Option(metavar="URI", help="Folder or s3:// prefix of ingested nights.")]
