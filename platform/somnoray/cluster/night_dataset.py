"""A cohort's nights as a Ray Dataset, with a row for each night and a column for each channel.

Every column holds a scalar or a tensor of numbers. Ray would pickle a list of anything else as soon
as a user's `map_batches` handed it back.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import ray
from numpy.typing import NDArray
from ray.data import Dataset as Dataset  # For the annotation of `Cohort.to_ray`.
from ray.data import Datasource, ReadTask
from ray.data.block import BlockMetadata
from ray.data.extensions import ArrowVariableShapedTensorArray

from somnoray.cluster import forwarded_variables
from somnoray.cluster.startup import connect_until_exit
from somnoray.cluster.trial_resources import cores
from somnoray.common.storage import Location
from somnoray.data.recordings.band_power import FEATURES
from somnoray.data.recordings.page_images import PAGE_SIDE
from somnoray.data.recordings.recording import PAGES, Channel, Recording
from somnoray.data.recordings.stages import Scoring, Stages
from somnoray.data.store.cohort_store import CohortStore
from somnoray.data.store.night_file import NightSummary, read_night
from somnoray.data.store.night_table import night_table

# Ray Data keeps, and keeps sending, statistics of every task of a dataset.
_MAX_TASKS = 2000
_NO_STAGES = np.zeros(0, np.int8)
_NO_CHANNEL = Channel(np.zeros(0, np.float32), math.nan, "", "")
_NO_PAGES = np.zeros((0, PAGE_SIDE, PAGE_SIDE), np.uint8)
_NO_BAND_POWERS = np.zeros((0, FEATURES), np.float32)


def night_dataset(
    store: CohortStore, nights: Sequence[NightSummary], names: Sequence[str]
) -> Dataset:
    """`names` are the channels and arrays that get columns."""
    # A later run shares this cluster. It needs a CPU for each worker, and one to read data.
    connect_until_exit(embedded_cpus=max(cores(), 2) + 1)
    dataset: Dataset = ray.data.read_datasource(
        NightsDatasource(store, nights, names), override_num_blocks=min(len(nights), _MAX_TASKS)
    )
    dataset.context.execution_options.preserve_order = True
    return dataset


class NightsDatasource(Datasource):
    """Reads only the channels and arrays whose columns the query needs."""

    def __init__(
        self, store: CohortStore, nights: Sequence[NightSummary], names: Sequence[str]
    ) -> None:
        super().__init__()
        stored_arrays = {name for night in nights for name in night.arrays}
        self._store = store
        self._channels = [name for name in names if name not in stored_arrays]
        self._arrays = [name for name in names if name in stored_arrays]
        blank = _columns(
            Recording({}), Scoring(_NO_STAGES), _NO_STAGES, self._channels, self._arrays
        )
        self._summaries = night_table(nights, reserved=blank).drop_columns(["channels", "arrays"])
        self._schema = pa.schema([*self._summaries.schema, *pa.table(blank).schema])
        self._projection_map: dict[str, str] | None = None

    def supports_projection_pushdown(self) -> bool:
        return True

    def estimate_inmemory_data_size(self) -> None:
        return None

    def get_read_tasks(self, parallelism: int, *_: Any, **__: Any) -> list[ReadTask]:
        # With no column at all, Arrow could not count the rows.
        selected = ["record"] if self._projection_map == {} else self._projection_map
        schema = pa.schema(map(self._schema.field, selected or self._schema.names))
        channels = [name for name in self._channels if {*_columns_of(name)} & {*schema.names}]
        arrays = [name for name in self._arrays if name in schema.names]
        settings = forwarded_variables.variables_to_forward()
        count, tasks = len(self._summaries), []
        for rows in np.array_split(np.arange(count), min(parallelism, count)):
            summaries = self._summaries.take(rows)
            files = list(map(self._store.night_file, summaries["record"].to_pylist()))
            read = partial(_read_rows, summaries, files, channels, arrays, schema.names, settings)
            tasks.append(ReadTask(read, BlockMetadata(len(rows), None, None, None), schema))
        return tasks


def _read_rows(
    summaries: pa.Table,
    files: Sequence[Location],
    channels: Sequence[str],
    arrays: Sequence[str],
    selected: Sequence[str],
    settings: Mapping[str, str],
) -> Iterator[pa.Table]:
    if set(selected) <= set(summaries.column_names):
        yield summaries.select(selected)
        return
    forwarded_variables.adopt(settings)
    for position, file in enumerate(files):
        night, recording, scoring = read_night(file, {*channels, *arrays})
        row = summaries.slice(position, 1)
        columns = dict(zip(row.column_names, row.columns, strict=True))
        columns |= _columns(recording, scoring, night.second_stages, channels, arrays)
        yield pa.table(columns).select(selected)


def _columns(
    recording: Recording,
    scoring: Scoring,
    second_stages: Stages,
    channels: Sequence[str],
    arrays: Sequence[str],
) -> dict[str, pa.Array]:
    """One night's values. What it lacks is empty and not null, so that `map` keeps the types."""
    events = scoring.events
    columns = {
        "onset": pa.array([scoring.onset], pa.float64()),
        "stages": _tensor(scoring.stages),
        "second_stages": _tensor(second_stages),
        "event_kinds": pa.array([" ".join(event.kind for event in events)]),
        "event_onsets": _tensor(np.array([event.onset for event in events], np.float64)),
        "event_durations": _tensor(np.array([event.duration for event in events], np.float64)),
    }
    for name in channels:
        channel = recording.channels.get(name, _NO_CHANNEL)
        values = (_tensor(channel.samples), pa.array([channel.rate]), pa.array([channel.unit]))
        columns.update(zip(_columns_of(name), values, strict=True))
    for name in arrays:
        absent = _NO_PAGES if name == PAGES else _NO_BAND_POWERS
        columns[name] = _tensor(recording.arrays.get(name, absent))
    return columns


def _columns_of(channel: str) -> tuple[str, str, str]:
    return channel, f"{channel}_rate", f"{channel}_unit"


def _tensor(values: NDArray[Any]) -> pa.Array:
    """`map` and `filter` get this as a NumPy array. Of a list they would get each sample boxed."""
    return ArrowVariableShapedTensorArray.from_numpy([values])
