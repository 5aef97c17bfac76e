"""Spreads independent pieces of work over the cluster with Ray Data."""

import logging
import pickle
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import pyarrow as pa
import ray
from ray.data import DataContext, Datasource, ReadTask
from ray.data.block import BlockMetadata

from somnoray.errors import SomnorayError

_Result = TypeVar("_Result")
_Block = Sequence[Callable[[], Any]]


def in_order(blocks: Sequence[Sequence[Callable[[], _Result]]]) -> Iterator[_Result]:
    """Streams the result of every call. The calls of one block are made by one Ray task."""
    if not blocks:
        return
    _configure_ray_data()
    dataset = ray.data.read_datasource(_Calls(blocks), override_num_blocks=len(blocks))
    for table in dataset.iter_batches(batch_size=None, batch_format="pyarrow"):
        for outcome in table["outcome"]:
            result, mistake = pickle.loads(outcome.as_buffer())
            if mistake:
                raise mistake
            yield result


class _Calls(Datasource):
    def __init__(self, blocks: Sequence[_Block]) -> None:
        super().__init__()
        self._blocks = blocks

    def estimate_inmemory_data_size(self) -> None:
        return None

    def get_read_tasks(self, parallelism: int, *_: Any, **__: Any) -> list[ReadTask]:
        return [
            ReadTask(_reader(block), BlockMetadata(len(block), None, None, None))
            for block in self._blocks
        ]


def _reader(block: _Block) -> Callable[[], list[pa.Table]]:
    return lambda: [pa.table({"outcome": pa.array(map(_outcome, block), pa.large_binary())})]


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
