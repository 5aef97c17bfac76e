"""The part of a declaration that only the simulator needs: ingest finds files wherever they are."""

import datetime
from typing import Annotated, Literal

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from somnoray.common.settings import Settings

FileFormat = Literal[
    "edf",
    "holter-edf",
    "wfdb",
    "hdf5",
    "pages",
    "band-powers",
    "nsrr-xml",
    "profusion-xml",
    "edf-annotations",
    "wfdb-annotations",
    "stage-masks",
    "runs",
    "stage-list",
    "second-stage-list",
    "stage-workbook",
    "remlogic",
    "bids-events",
    "patient-json",
]


class SimulatedChannel(Settings):
    """`scale` is the size, in `unit`, of a signal such as airflow that has no natural one."""

    label: str
    rate: PositiveFloat
    unit: str = ""
    scale: PositiveFloat = 1


class Layout(Settings):
    """`record` is a template of {number}, {night} and {uuid}; a file's path may use {record} too.

    `idle_channels` are flat, and there to be mistaken for others. The signal runs from
    `lead_seconds` before the first scored epoch to `tail_seconds` after the last.
    """

    record: str
    first_number: NonNegativeInt = 1
    people: PositiveInt | None = None
    nights: PositiveInt = 1
    files: Annotated[dict[str, FileFormat], Field(min_length=1)]
    channels: dict[str, SimulatedChannel]
    idle_channels: tuple[SimulatedChannel, ...] = ()
    start: datetime.datetime = datetime.datetime(1985, 1, 1, 22, 30)
    lead_seconds: NonNegativeInt = 0
    tail_seconds: NonNegativeInt = 0
    unscored_epochs: NonNegativeInt = 0
    data_record_seconds: PositiveInt = 1


class Simulation(Settings):
    """People take the layouts in turn. `tables` are paths that fit the declaration's tables."""

    layouts: Annotated[dict[str, Layout], Field(min_length=1)]
    tables: tuple[str, ...] = ()
