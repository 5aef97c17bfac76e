"""The cache of views on a node, in front of a real S3 server."""

import errno
import os
import shutil
import stat
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from somnoray.common import range_reads
from somnoray.common.errors import SomnorayError
from somnoray.common.storage import Location
from somnoray.data.store import view_copy
from somnoray.data.store.node_cache import NodeCache
from somnoray.data.store.view_cache import CachedView, Span
from somnoray.data.store.view_copy import ViewCopy
from somnoray.data.store.view_reader import ViewReader
from support.commands import execute

SHAPE = (50, 2, 250)
COPY_BYTES = 50 * 2 * 250 * 4 + 51 * 4


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SOMNORAY_CACHE_DIR", str(tmp_path))
    return NodeCache.of_this_node()


@pytest.fixture
def fetched(monkeypatch):
    """The epochs of each read from the store."""
    epochs, read_into = [], Span.read_into
    monkeypatch.setattr(
        Span, "read_into", lambda span, out: (epochs.append(span.epochs), read_into(span, out))
    )
    return epochs


def stored(folder, count, seed=0):
    random, views = np.random.default_rng(seed), {}
    for number in range(count):
        view = CachedView(Location.of(folder) / f"night é+{number}.npy", SHAPE)
        views[view] = random.normal(size=SHAPE).astype(np.float32)
        view.write(views[view])
    return views


def assert_windows(reader, views, starts=(0, 7, 45)):
    spans = [view.span(start, 10) for start in starts for view in views]
    for span, found in zip(spans, reader.read(spans), strict=True):
        np.testing.assert_array_equal(found, views[span.view][span.start :][:10])


def read_through_cache(views, warn=pytest.fail):
    reader = ViewReader(warn)
    with reader.keeping(list(views)):
        assert_windows(reader, views)


def copies(cache):
    return sorted(cache.views.iterdir())


def room_for(count, monkeypatch):
    monkeypatch.setenv("SOMNORAY_CACHE_GB", str((count + 0.5) * COPY_BYTES / 1e9))


def test_each_view_is_fetched_once_for_all_readers_and_only_its_owner_can_read_it(
    cache, bucket, fetched
):
    views = stored(bucket, 4)
    with ThreadPoolExecutor(3) as jobs:
        list(jobs.map(read_through_cache, [views] * 3))
    assert fetched == [50] * 4
    modes = {stat.S_IMODE(path.stat().st_mode) for path in [cache.folder, *copies(cache)]}
    assert modes == {0o700, 0o600}


@pytest.mark.parametrize("size", ["0", "1e-9"])
def test_without_a_cache_nothing_is_kept(cache, bucket, fetched, monkeypatch, size):
    monkeypatch.setenv("SOMNORAY_CACHE_GB", size)
    read_through_cache(stored(bucket, 2))
    assert sorted(fetched) == [5, 5, 10, 10, 10, 10]
    assert not list(cache.views.glob("*"))


def test_a_local_store_is_not_copied(cache, tmp_path):
    read_through_cache(stored(tmp_path / "store", 2))
    assert not cache.folder.exists()


def test_what_does_not_fit_is_streamed_and_evicts_nothing(cache, bucket, fetched, monkeypatch):
    room_for(2, monkeypatch)
    views = stored(bucket, 5)
    for order in (views, dict(reversed(views.items()))):
        read_through_cache(order)
    assert fetched.count(50) == len(copies(cache)) == 2


def test_views_in_use_stay_and_those_unused_for_longest_go(cache, bucket, fetched, monkeypatch):
    room_for(3, monkeypatch)
    running, old, recent, new = (stored(f"{bucket}/{number}", 1, number) for number in range(4))
    reader = ViewReader(pytest.fail)
    with reader.keeping(list(running)):
        assert_windows(reader, running)
        for views in (recent, old, recent, new):
            read_through_cache(views)
        fetched.clear()
        assert_windows(reader, running)
        for views in (recent, new):
            read_through_cache(views)
    assert (fetched, len(copies(cache))) == ([], 3)


def test_a_killed_job_leaves_no_lease_and_no_draft(tmp_path):
    script = "import os, sys; from pathlib import Path; "
    script += "from somnoray.data.store.node_cache import NodeCache; "
    script += "cache = NodeCache(Path(sys.argv[1]), 100); lease = cache.lease({'a': 90}); "
    script += "(cache.views / 'a.partial').write_text('half'); os.kill(os.getpid(), 9)"
    execute(sys.executable, "-c", script, tmp_path, status=-9)
    cache = NodeCache(tmp_path, 100)
    assert cache.lease({"b": 90}).sizes == {"b": 90}
    assert copies(cache) == []


@given(st.lists(st.tuples(st.sets(st.integers(1, 12)), st.booleans()), max_size=6))
def test_the_cache_keeps_its_bound_and_every_file_with_a_lease(tmp_path_factory, jobs):
    cache, running = NodeCache(tmp_path_factory.mktemp("cache"), 30), []
    for sizes, stays in jobs:
        lease = cache.lease({str(size): size for size in sizes})
        for name, size in lease.sizes.items():
            (cache.views / name).write_bytes(bytes(size))
        running.append(lease)
        assert sum(file.stat().st_size for file in copies(cache)) <= 30
        assert {name for x in running for name in x.sizes} <= {x.name for x in copies(cache)}
        if not stays:
            running.pop().release()
    for lease in running:
        lease.release()


@given(st.integers(0, 50 * 2000 - 1), st.integers(0, 7))
def test_one_flipped_bit_spoils_exactly_the_windows_that_hold_it(tmp_path_factory, byte, bit):
    cache = NodeCache(folder := tmp_path_factory.mktemp("cache"))
    cache.lease({}).release()
    (view,) = stored(folder, 1)
    (copy := ViewCopy(view, cache.views / "copy")).fetch_ahead()
    content = bytearray(copy.file.read_bytes())
    assert len(content) == copy.size_in_bytes == COPY_BYTES
    content[byte] ^= 1 << bit
    copy.file.write_bytes(content)
    for span in (view.span(start, 10) for start in range(50)):
        is_spoilt = span.start <= byte // 2000 < span.start + 10
        assert copy.read_into(span, span.empty()) != is_spoilt


@pytest.mark.parametrize(
    "damage",
    [
        lambda cache, file: file.write_bytes(bytes(COPY_BYTES)),
        lambda cache, file: file.write_bytes(b"x" + file.read_bytes()),
        lambda cache, file: os.truncate(file, 30_000),
        lambda cache, file: file.unlink(),
        lambda cache, file: shutil.rmtree(cache.folder),
        lambda cache, file: shutil.rmtree(cache.views),
    ],
    ids=["zeroed", "shifted", "cut short", "deleted", "folder deleted", "views deleted"],
)
def test_a_cache_that_is_damaged_in_use_mends_itself(cache, bucket, fetched, damage):
    views, reader = stored(bucket, 2), ViewReader(pytest.fail)
    with reader.keeping(list(views)):
        assert_windows(reader, views)
        damage(cache, copies(cache)[0])
        assert_windows(reader, views)
        fetched.clear()
        assert_windows(reader, views)
    assert fetched == []


def test_a_view_that_is_written_anew_is_fetched_anew(cache, bucket):
    read_through_cache(stored(bucket, 1, seed=0))
    read_through_cache(stored(bucket, 1, seed=1))
    assert len(copies(cache)) == 2


def test_a_full_disk_costs_only_a_warning(cache, bucket, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(view_copy, "open", full, raising=False)
    read_through_cache(stored(bucket, 3), (warnings := []).append)
    assert len(warnings) == 1
    assert f"{cache.folder}: No space left on device" in warnings[0]


def test_signals_are_not_written_through_a_link(cache, bucket, tmp_path):
    (elsewhere := tmp_path / "open-to-all").mkdir()
    cache.folder.symlink_to(elsewhere)
    read_through_cache(stored(bucket, 1), (warnings := []).append)
    assert "is a link, or belongs to another user" in warnings[0]
    assert not list(elsewhere.iterdir())


@pytest.mark.parametrize("size", ["50G", "-1", "nan"])
def test_a_size_that_is_no_number_of_gigabytes_is_refused(monkeypatch, size):
    monkeypatch.setenv("SOMNORAY_CACHE_GB", size)
    with pytest.raises(SomnorayError, match=f"SOMNORAY_CACHE_GB is '{size}'"):
        NodeCache.of_this_node()


def test_a_view_that_is_missing_or_cut_short_in_the_store_is_named(cache, place):
    short, missing = stored(place, 2)
    short.file.write(short.file.read()[:-8])
    missing.file.delete()
    reader = ViewReader(pytest.fail)
    with reader.keeping([short, missing]):
        for view, cause in ((short, "cut short"), (missing, "no such file")):
            with pytest.raises(SomnorayError, match=f"{view.file.name[-5:]}: {cause}"):
                reader.read([view.span()])


def test_windows_come_by_signed_urls_even_after_a_signature_or_connection_has_lapsed(
    bucket, monkeypatch
):
    views, signed = stored(bucket, 1), range_reads._signed_reads
    monkeypatch.setattr(Location, "read_range", lambda *_: pytest.fail("Read through s3fs."))
    monkeypatch.setattr(signed, "_paused_until", 0)
    assert_windows(ViewReader(), views)
    (file,) = (view.file for view in views)
    url = signed._urls[file]
    signed._urls[file] = url._replace(query=url.query.replace("Expires=3600", "Expires=1"))
    assert_windows(ViewReader(), views)
    for connection in signed._idle[url.netloc]:
        connection.sock.shutdown(2)
    assert_windows(ViewReader(), views)
