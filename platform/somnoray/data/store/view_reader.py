"""Reads spans of views: from a local store, from this node's cache, or else from object storage."""

import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from threading import Event, Lock, Thread

from somnoray.common.digest import digest
from somnoray.common.errors import first_line
from somnoray.common.progress import print_status
from somnoray.common.range_reads import are_signed_reads_failing
from somnoray.data.store.node_cache import FOLDER_VARIABLE, SIZE_VARIABLE, Lease, NodeCache
from somnoray.data.store.view_cache import CachedView, Inputs, Span
from somnoray.data.store.view_copy import ViewCopy

# Fetches copies in other processes of this node, and yields now and then so that it can be stopped.
Filler = Callable[[Sequence[ViewCopy]], Generator[object, None, None]]

_REQUESTS_AT_ONCE = 64
# Another job may have left room by then.
_SECONDS_BETWEEN_LEASES = 60
_SECONDS_BETWEEN_TURNS = 5


class ViewReader:
    """Any number of threads may read through it. The cache changes only how fast they do."""

    def __init__(
        self, warn: Callable[[str], None] = print_status, filler: Filler | None = None
    ) -> None:
        self._warn, self._filler = warn, filler
        self._kept: list[_KeptViews] = []
        self._requests = ThreadPoolExecutor(_REQUESTS_AT_ONCE, "somnoray-read")

    @contextmanager
    def keeping(self, views: Sequence[CachedView]) -> Iterator[None]:
        """Meanwhile, those in object storage are kept in the node's cache, as far as they fit."""
        if not (remote := [view for view in views if not view.file.is_local]):
            yield
            return
        with closing(_KeptViews(NodeCache.of_this_node(), remote, self._warn)) as kept:
            if self._filler:
                Thread(target=kept.fill_ahead, args=[self._filler], daemon=True).start()
            self._kept = [*self._kept, kept]
            try:
                yield
            finally:
                self._kept = self._kept[:-1]

    def read(self, spans: Sequence[Span]) -> list[Inputs]:
        contents = [span.empty() for span in spans]
        self.read_into(list(zip(spans, contents, strict=True)))
        return contents

    def read_into(self, reads: Sequence[tuple[Span, Inputs]]) -> None:
        """Fills each array with its span. Requests to object storage are made side by side."""
        missing = [read for read in reads if not self._read_from_disk(*read)]
        for request in [self._requests.submit(self._request, *read) for read in missing]:
            request.result()

    def remedy_for_waiting(self) -> str:
        """What would make the views come sooner."""
        remedies = (kept.remedy_for_waiting() for kept in reversed(self._kept))
        return next(filter(None, remedies), None) or (
            "They are read from this node's disk, so it or the augmentations are too slow: "
            "raise resources.cpus_per_worker, or use a faster disk."
        )

    def _read_from_disk(self, span: Span, out: Inputs) -> bool:
        if span.view.file.is_local:
            span.read_into(out)
            return True
        return any(kept.read_into(span, out) for kept in self._kept)

    def _request(self, span: Span, out: Inputs) -> None:
        if not any(kept.fetch_and_read_into(span, out) for kept in self._kept):
            span.read_into(out)


class _KeptViews:
    """Views in object storage, with a lease on the copies of those that fit the cache."""

    def __init__(
        self, cache: NodeCache, views: Sequence[CachedView], warn: Callable[[str], None]
    ) -> None:
        self._cache, self._warn = cache, warn
        self._wanted = [] if cache.is_off else _copies_of(views, cache)
        self._total_bytes = sum(view.span().size_in_bytes for view in views)
        self._lease: Lease | None = None
        self._copies: dict[CachedView, ViewCopy] = {}
        self._leased_at, self._leasing = -float("inf"), Lock()
        self._may_fetch, self._has_warned, self._closed = False, False, Event()
        self._renew_lease()

    def read_into(self, span: Span, out: Inputs) -> bool:
        copy = self._copies.get(span.view)
        return copy is not None and copy.read_into(span, out)

    def fetch_and_read_into(self, span: Span, out: Inputs) -> bool:
        for _ in range(2):  # Again if the folder was deleted meanwhile.
            self._renew_lease()
            if not (self._may_fetch and (copy := self._copies.get(span.view))):
                break
            try:
                copy.fetch_and_read_into(span, out)
                return True
            except FileNotFoundError:
                continue
            except TimeoutError:
                break
            except OSError as error:
                self._stop_fetching(error)
        return False

    def fill_ahead(self, filler: Filler) -> None:
        """Runs in a thread. The readers fetch what it leaves, and report any fault in that."""
        while self._may_fetch and self._missing():
            try:
                with self._cache.filling():
                    return self._fill(filler)
            except TimeoutError:
                self._closed.wait(_SECONDS_BETWEEN_TURNS)
            except OSError:
                return None

    def _fill(self, filler: Filler) -> None:
        try:
            with closing(filler(self._missing())) as shards:
                for _ in shards:
                    if not self._may_fetch:
                        break
        except Exception as error:
            if not self._closed.is_set():
                self._warn(
                    "Warning: the node's cache is not filled ahead, so the first passes are "
                    f"slower. {first_line(error)}"
                )

    def remedy_for_waiting(self) -> str | None:
        kept_bytes = sum(view.span().size_in_bytes for view in self._copies)
        if kept_bytes < self._total_bytes:
            slow = " Presigned URLs fail here, as behind a proxy, which makes that slower still."
            return (
                f"The node's cache has room for {kept_bytes / 1e9:.3g} of their "
                f"{self._total_bytes / 1e9:.3g} GB, and the rest comes from the store in every "
                f"pass: raise {SIZE_VARIABLE}, or point {FOLDER_VARIABLE} at a larger disk."
                f"{slow if are_signed_reads_failing() else ''}"
            )
        if missing := self._missing():
            return (
                f"The node's cache is still being filled ({len(missing):,} files to go), and later "
                "passes will be faster. A store in the nodes' own region fills it soonest."
            )
        return None

    def close(self) -> None:
        with self._leasing:
            self._closed.set()
            self._may_fetch = False
            if self._lease:
                self._lease.release()

    def _missing(self) -> list[ViewCopy]:
        return [copy for copy in self._copies.values() if not copy.file.exists()]

    def _renew_lease(self) -> None:
        """Takes a new lease if the last was deleted, and now and then if it leaves views out."""
        if not self._wanted:
            return
        with self._leasing:
            earlier = self._lease
            is_deleted = self._may_fetch and earlier and self._cache.was_cleared_since(earlier)
            is_short = not self._may_fetch or len(self._copies) < len(self._wanted)
            is_old = time.monotonic() - self._leased_at > _SECONDS_BETWEEN_LEASES
            if self._closed.is_set() or not (is_deleted or (is_short and is_old)):
                return
            self._leased_at = time.monotonic()
            try:
                lease = self._cache.lease({c.file.name: c.size_in_bytes for c in self._wanted})
            except OSError as error:
                return self._stop_fetching(error)
            self._copies = {c.view: c for c in self._wanted if c.file.name in lease.sizes}
            self._lease, self._may_fetch = lease, True
            if earlier:
                earlier.release()

    def _stop_fetching(self, error: OSError) -> None:
        self._may_fetch = False
        if not self._has_warned:
            self._has_warned = True
            self._warn(
                f"Warning: cannot write to the node's cache {self._cache.folder}: "
                f"{error.strerror or error}. Training reads from the store instead, which is "
                f"slower. Make room, or set {FOLDER_VARIABLE}."
            )


def _copies_of(views: Sequence[CachedView], cache: NodeCache) -> list[ViewCopy]:
    """A copy's name holds the stamp of its original, so that one written anew is fetched anew."""
    stamps = {
        folder / name: stamp
        for folder in {view.file.parent for view in views}
        for name, stamp in folder.files().items()
    }
    return [
        ViewCopy(view, cache.views / digest(view.file.uri, stamps[view.file], view.shape))
        for view in dict.fromkeys(views)
        if view.file in stamps
    ]
