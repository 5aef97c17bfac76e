import shutil

import edfio
import numpy as np
import pyarrow.parquet as pq
import pytest

from somnoray.common import format_versions
from somnoray.common.errors import SomnorayError
from somnoray.common.storage import Location
from somnoray.data.cohorts.declaration import Cohort
from somnoray.data.store.cohort_store import CohortStore
from somnoray.data.store.night_file import read_night
from support.experiments import ingest_here
from support.files import edf, noise, signal

COHORT = Cohort.load("svuh-ucd")


@pytest.fixture
def root(place):
    root = Location.of(place)
    for number in (2, 3, 5):
        (root / f"in/ucddb00{number}.rec").write(edf(signal("C3A2", noise(90, seed=number))))
        (root / f"in/ucddb00{number}_stage.txt").write(b"0\n1\n5\n")
    return root


def ingest(root):
    result = ingest_here(COHORT, root / "in", root / "store")
    return len(result.ingested), len(result.skipped), result.failures


def test_a_second_ingest_skips_what_is_there_and_redoes_what_changed(root):
    assert ingest(root) == (3, 0, {})
    assert ingest(root) == (0, 3, {})
    (root / "in/ucddb003_stage.txt").write(b"3\n3\n2\n")
    assert ingest(root) == (1, 2, {})
    nights = CohortStore.within(root / "store", "svuh-ucd").nights()
    assert nights["ucddb002"].stages.tolist() == [0, 4, 3]
    assert nights["ucddb003"].stages.tolist() == [2, 2, 1]


def test_bad_records_are_set_aside_with_their_reasons(root):
    (root / "in/ucddb002.rec").write(b"<html>Access denied</html>")
    (root / "in/ucddb003_stage.txt").delete()
    ingested, _, failures = ingest(root)
    assert ingested == 1
    assert "not an EDF" in failures["ucddb002"]
    assert "no ucddb003_stage.txt" in failures["ucddb003"]


def test_a_damaged_manifest_or_night_is_made_again(root):
    ingest(root)
    (root / "store/svuh-ucd/manifest.parquet").write(b"PAR1")
    (root / "store/svuh-ucd/nights/ucddb005.parquet").write(b"PAR1 cut short")
    assert ingest(root) == (1, 2, {})


def test_a_store_from_a_newer_release_is_left_alone(root, monkeypatch):
    monkeypatch.setitem(format_versions.VERSIONS, "manifest", 99)
    ingest(root)
    monkeypatch.undo()
    with pytest.raises(SomnorayError, match="Upgrade Somnoray"):
        ingest(root)


def test_a_simulated_night_never_replaces_a_real_one(root, source):
    ingest(root)
    failures = ingest_here(COHORT, source, root / "store").failures
    assert sorted(failures) == ["ucddb002", "ucddb003", "ucddb005"]


def test_a_stored_night_holds_the_samples_that_edfio_reads(source, store):
    file = store / "svuh-ucd/nights/ucddb002.parquet"
    _, recording, _ = read_night(Location.of(file))
    for channel in recording.channels.values():
        original = edfio.read_edf(source / "ucddb002.rec").get_signal(channel.label)
        factor = 1000 if original.physical_dimension == "mV" else 1
        np.testing.assert_allclose(channel.samples, original.data * factor, rtol=1e-6, atol=1e-6)
        assert channel.rate == original.sampling_frequency
    assert pq.read_table(file)["name"].to_pylist() == list(recording.channels)


def test_a_write_that_fails_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    file = Location.of(tmp_path / "file")
    file.write(b"old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(SomnorayError, match="the disk is full"):
        file.write(b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_a_moved_store_still_opens(store, tmp_path):
    shutil.copytree(store, tmp_path / "moved", copy_function=shutil.copy)
    assert len(CohortStore.within(tmp_path / "moved", "svuh-ucd").nights()) == 6
