"""Streams a worker's windows from the view cache through Ray Data."""

import math
from collections.abc import Callable, Iterator, Sequence

from somnoray.cluster.ray_data import run_in_order
from somnoray.data.store.view_cache import Inputs, Span

# Large enough to hide the cost of a Ray task, and small enough for the first to come soon.
_BLOCK_BYTES = 16 * 2**20
_MAX_SPANS_PER_BLOCK = 1024
_REQUESTS_AT_ONCE = 8


def stream_spans(spans: Sequence[Span]) -> Iterator[Inputs]:
    blocks: list[list[Callable[[], Inputs]]] = []
    filled = math.inf
    for span in spans:
        if filled >= _BLOCK_BYTES or len(blocks[-1]) == _MAX_SPANS_PER_BLOCK:
            blocks.append([])
            filled = 0
        blocks[-1].append(span.read)
        filled += span.size_in_bytes
    is_remote = any(not span.view.file.is_local for span in spans[:1])
    return run_in_order(blocks, _REQUESTS_AT_ONCE if is_remote else 1)
