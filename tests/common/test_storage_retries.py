"""Storage that fails, without Ray."""

import os
import subprocess
from threading import Timer

import pytest
import s3fs

from somnoray.common.errors import OutageError
from somnoray.common.storage import Location
from somnoray.data.cohorts.declaration import Cohort
from somnoray.data.store.cohort_store import CohortStore
from somnoray.data.store.ingest import plan_ingest, run_ingest
from support.commands import execute, somnoray
from support.experiments import ingest_here, one_by_one
from support.gate import Gate

COHORT = Cohort.load("svuh-ucd")


@pytest.fixture
def gate(s3_endpoint, monkeypatch):
    """With botocore's own few retries off, so that only ours can help."""
    relay = Gate(s3_endpoint)
    monkeypatch.setenv("AWS_ENDPOINT_URL", relay.endpoint)
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")
    s3fs.S3FileSystem.clear_instance_cache()
    yield relay
    relay.close()
    s3fs.S3FileSystem.clear_instance_cache()


def test_a_read_goes_on_where_the_server_left_it(gate, bucket):
    (file := Location.of(bucket) / "large").write(content := os.urandom(9 * 2**20))
    with file.open() as stream:
        start = stream.read(1000)
        gate.close()
        Timer(2, gate.open).start()
        assert start + stream.read() == content


def test_a_long_outage_stops_an_ingest_and_blames_no_record(
    gate, bucket, source, tmp_path, monkeypatch
):
    monkeypatch.setenv("SOMNORAY_S3_PATIENCE", "1")
    for file in source.glob("ucddb002*"):
        (Location.of(bucket) / file.name).write(file.read_bytes())

    def failing(title, tasks):
        with gate.shut():
            return one_by_one(title, tasks)

    with pytest.raises(OutageError, match="failing or silent") as raised:
        run_ingest(
            plan_ingest(COHORT, Location.of(bucket), CohortStore.within(tmp_path, COHORT.name)),
            failing,
        )
    assert gate.endpoint not in str(raised.value)
    assert ingest_here(COHORT, bucket, tmp_path).counts == {
        "ingested": 1,
        "skipped": 0,
        "failed": 0,
    }


def test_a_listing_has_every_page(bucket):
    folder, names = Location.of(bucket), [f"{number:04d}" for number in range(1010)]
    folder.filesystem.pipe({(folder / name).path: b"x" for name in names})
    assert list(folder.files()) == names


@pytest.mark.parametrize(
    ("store", "environment", "message"),
    [
        ("s3://psg/store", {"AWS_SECRET_ACCESS_KEY": "not-the-key"}, "access was refused"),
        ("s3://absent/store", {}, "no such bucket"),
        ("s3://id:not-the-key@psg/store", {}, "may not hold keys"),
    ],
)
def test_wrong_keys_and_buckets_are_named(s3_endpoint, source, store, environment, message):
    failed = somnoray("ingest", "svuh-ucd", source, "--store", store, status=1, env=environment)
    assert message in failed.stderr
    assert "not-the-key" not in failed.stderr


def test_a_full_disk_stops_an_ingest_and_keeps_what_was_stored(source, tmp_path):
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=12m", "none", tmp_path]).returncode:
        pytest.skip("A small disk cannot be mounted")
    try:
        with pytest.raises(OutageError, match="the disk is full"):
            ingest_here(COHORT, source, tmp_path)
        assert not list(tmp_path.rglob("*.partial"))
        execute("mount", "-o", "remount,size=200m", tmp_path)
        counts = ingest_here(COHORT, source, tmp_path).counts
    finally:
        execute("umount", tmp_path)
    assert 0 < counts["skipped"] == 6 - counts["ingested"]
