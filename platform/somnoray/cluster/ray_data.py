"""Spreads independent pieces of work over the cluster with Ray Data."""

import logging
import pickle
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import pyarrow as pa
import ray
from ray._private.worker import global_worker
from ray.data import ActorPoolStrategy, DataContext, Datasource, ReadTask, TaskPoolStrategy
from ray.data.block import BlockMetadata

from somnoray.cluster import forwarded_variables
from somnoray.common.errors import SomnorayError

_Result = TypeVar("_Result")
_Block = Sequence[Callable[[], Any]]
# Ray Data keeps, and keeps sending, statistics of every block of a dataset.
_BLOCKS_PER_DATASET = 2000
_MAX_ATTEMPTS = 9


def run_in_order(
    blocks: Sequence[Sequence[Callable[[], _Result]]], threads: int = 1
) -> Iterator[_Result]:
    """Streams the result of every call. The calls of one block are made by one Ray task, with so
    many threads. A task whose node dies is run again."""
    for part in _parts(blocks):
        yield from _results(part, threads)


def run_on_gpus(
    blocks: Sequence[Sequence[Callable[[], _Result]]], gpu_share: float
) -> Iterator[_Result]:
    """Like `run_in_order`, in as many actors as fit, each with a CPU and this share of a GPU.

    An actor keeps its model and its GPU between calls, where a task's worker would be restarted.
    """
    for part in _parts(blocks):
        pool = ActorPoolStrategy(min_size=1, max_size=len(part))
        yield from _results(part, num_gpus=gpu_share, compute=pool)


def run_on_this_node(
    blocks: Sequence[Sequence[Callable[[], _Result]]], at_once: int
) -> Generator[_Result, None, None]:
    """Like `run_in_order`, in at most `at_once` tasks on the caller's node.

    They reserve no CPU, since training workers may hold them all, and stay outside the caller's
    placement group. Closing the generator kills the tasks that are running.
    """
    this_node = {"ray.io/node-id": ray.get_runtime_context().get_node_id()}
    for part in _parts(blocks):
        pool = TaskPoolStrategy(size=min(at_once, len(part)))
        yield from _results(part, num_cpus=0, label_selector=this_node, compute=pool)


def _parts(blocks: Sequence[_Block]) -> Iterator[Sequence[_Block]]:
    for first in range(0, len(blocks), _BLOCKS_PER_DATASET):
        yield blocks[first : first + _BLOCKS_PER_DATASET]


def _results(blocks: Sequence[_Block], threads: int = 1, **placement: Any) -> Iterator[Any]:
    _configure_ray_data()
    dataset = ray.data.read_datasource(
        _Calls(blocks, threads), override_num_blocks=len(blocks), **placement
    )
    # With prefetching, Ray would hold each result back until the next is done too.
    for table in dataset.iter_batches(batch_size=None, batch_format="pyarrow", prefetch_batches=0):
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
        calls = block if _earlier_attempts() < _MAX_ATTEMPTS else [_give_up]
        with ThreadPoolExecutor(threads) as pool:
            outcomes = list((pool.map if threads > 1 else map)(_outcome, calls))
        return [pa.table({"outcome": pa.array(outcomes, pa.large_binary())})]

    return read


def _earlier_attempts() -> int:
    """Ray Data has no setting that limits retries, and would try for ever a night that kills its
    worker. So the task itself looks at Ray's count."""
    core_worker = global_worker.core_worker  # type: ignore[attr-defined]
    return int(core_worker.get_current_task_attempt_number())


def _give_up() -> None:
    raise SomnorayError(
        f"A worker died {_MAX_ATTEMPTS} times over the same piece of work, most likely for "
        "lack of memory. Give each CPU more; the same command goes on from here."
    )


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
