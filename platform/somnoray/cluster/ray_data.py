"""Spreads independent pieces of work over the cluster with Ray Data."""

import logging
import pickle
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import pyarrow as pa
import ray
from ray.data import DataContext, Datasource, ReadTask
from ray.data.block import BlockMetadata
from ray.exceptions import NodeDiedError, OutOfMemoryError, WorkerCrashedError

from somnoray.cluster import forwarded_variables
from somnoray.common.errors import SomnorayError

_Result = TypeVar("_Result")
_Block = Sequence[Callable[[], Any]]
# Ray Data keeps, and keeps sending, statistics of every block of a dataset.
_BLOCKS_PER_DATASET = 2000
# Its default is no limit, so a night that kills its worker would be tried for ever.
_RETRIES = 8


def run_in_order(
    blocks: Sequence[Sequence[Callable[[], _Result]]], threads: int = 1
) -> Iterator[_Result]:
    """Streams the result of every call. The calls of one block are made by one Ray task, with so
    many threads. A task whose node dies is run again."""
    _configure_ray_data()
    for first in range(0, len(blocks), _BLOCKS_PER_DATASET):
        try:
            yield from _results(blocks[first : first + _BLOCKS_PER_DATASET], threads)
        except (NodeDiedError, OutOfMemoryError, WorkerCrashedError) as error:
            raise SomnorayError(
                f"A worker died {_RETRIES + 1} times over the same piece of work, most likely for "
                "lack of memory. Give each CPU more; the same command goes on from here."
            ) from error


def _results(blocks: Sequence[_Block], threads: int) -> Iterator[Any]:
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        dataset = ray.data.read_datasource(
            _Calls(blocks, threads),
            override_num_blocks=len(blocks),
            ray_remote_args={"max_retries": _RETRIES},
        )
    for table in dataset.iter_batches(batch_size=None, batch_format="pyarrow"):
        for outcome in table["outcome"]:
            result, mistake = pickle.loads(outcome.as_buffer())
            if mistake:
                raise mistake
            yield result


class _Calls(Datasource):
    def __init__(self, blocks: Sequence[_Block], threads: int) -> None:
        super().__init__()
        self._blocks, self._threads = blocks, threads

    def estimate_inmemory_data_size(self) -> None:
        return None

    def get_read_tasks(self, parallelism: int, *_: Any, **__: Any) -> list[ReadTask]:
        settings = forwarded_variables.variables_to_forward()
        return [
            ReadTask(
                _reader(block, self._threads, settings), BlockMetadata(len(block), None, None, None)
            )
            for block in self._blocks
        ]


def _reader(
    block: _Block, threads: int, settings: Mapping[str, str]
) -> Callable[[], list[pa.Table]]:
    def read() -> list[pa.Table]:
        forwarded_variables.adopt(settings)
        with ThreadPoolExecutor(threads) as pool:
            outcomes = list((pool.map if threads > 1 else map)(_outcome, block))
        return [pa.table({"outcome": pa.array(outcomes, pa.large_binary())})]

    return read


def _outcome(call: Callable[[], Any]) -> bytes:
    """A user's mistake travels as a value: Ray would bury its message in a traceback."""
    try:
        return pickle.dumps((call(), None), protocol=5)
    except SomnorayError as mistake:
        return pickle.dumps((None, mistake))


def _configure_ray_data() -> None:
    context = DataContext.get_current()
    context.execution_options.preserve_order = True
    context.enable_progress_bars = False
    context.print_on_execution_start = False
    logging.getLogger("ray.data").setLevel(logging.ERROR)
