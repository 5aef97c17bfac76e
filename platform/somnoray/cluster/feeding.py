"""Streams a worker's windows from the view cache through Ray Data."""

import math
from collections.abc import Callable, Iterator, Sequence

from somnoray.cluster.tasks import in_order
from somnoray.store.view_cache import Inputs, Span

# Large enough to hide the cost of a Ray task, and small enough for the first to come soon.
_BLOCK_BYTES = 16 * 2**20


def stream_spans(spans: Sequence[Span]) -> Iterator[Inputs]:
    blocks: list[list[Callable[[], Inputs]]] = []
    filled = math.inf
    for span in spans:
        if filled >= _BLOCK_BYTES:
            blocks.append([])
            filled = 0
        blocks[-1].append(span.read)
        filled += span.size_in_bytes
    return in_order(blocks)
