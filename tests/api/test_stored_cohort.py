"""`somnoray.Cohort` and `somnoray.Night`, against the files that were ingested."""

import shutil
import sys
from dataclasses import replace

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF

import somnoray
from somnoray import SomnorayError
from somnoray.common.storage import Location
from somnoray.data.cohorts.declaration import Cohort
from somnoray.data.simulator.simulate_cohort import simulate_cohort
from somnoray.data.store.cohort_store import CohortStore
from somnoray.data.store.night_table import night_table
from support.commands import execute
from support.experiments import ingest_here


@pytest.fixture
def cohort(lab):
    return somnoray.Cohort("folder", lab / "store")


def annotations(raw):
    return [(note["description"], note["onset"], note["duration"]) for note in raw.annotations]


def test_the_table_and_a_night_come_from_any_store(lab, place):
    ingest_here(Cohort.load("folder"), lab / "source", place)
    cohort = somnoray.Cohort("folder", place)
    table = cohort.table()
    expected = {
        "record": ["anna", "ben", "cleo"],
        "person": ["p1", "p2", "p1"],
        "channels": [("C4-M1", "ECG", "Thorax", "SpO2"), ("C4-M1",), ("C4-M1",)],
        "arrays": [(), (), ()],
        "epochs": [4, 3, 5],
        "epochs_W": [1, 1, 1],
        "epochs_N1": [1, 0, 0],
        "epochs_N2": [2, 0, 0],
        "epochs_N3": [0, 0, 2],
        "epochs_REM": [0, 1, 1],
        "epochs_unscored": [0, 1, 1],  # Cleo's second epoch has a gap.
        "arousals": [0, 1, 0],
        "second_scorer": [False] * 3,
        "simulated": [False] * 3,
        "age": [33, "none", 34],
        "sex": ["female", "male", "none"],
    }
    assert table.astype(object).fillna("none").to_dict("list") == expected
    assert table["age"].dtype == float

    night = cohort.night("anna", ["SpO2", "ECG"])
    assert list(night.signals) == ["SpO2", "ECG"]
    assert (night.rates, night.units) == ({"SpO2": 1, "ECG": 200}, {"SpO2": "%", "ECG": "uV"})
    assert night.signals["SpO2"].tolist() == pytest.approx([96] * 60 + [97] * 60)
    assert night.signals["ECG"].flags.writeable
    assert (night.person, night.stages.tolist(), night.second_stages) == ("p1", [0, 1, 2, 2], None)

    for name, store, advice in [
        ("foldr", place, "Did you mean 'folder'"),
        ("folder", f"{place}/folder", f"Did you mean store='{place}'"),
        ("folder", place[:-1], f"Did you mean store='{place}'"),
        ("folder", f"{place}/no/such", "somnoray ingest folder"),
    ]:
        with pytest.raises(SomnorayError, match=advice):
            somnoray.Cohort(name, store)


def test_metadata_never_hides_a_column_of_ours(lab):
    first, second, _ = CohortStore.within(lab / "store", "folder").nights().values()
    nights = [
        replace(first, metadata={"epochs": 7.0, "ECG": "poor", "site": 2.0}),
        replace(second, metadata={"site": "Ulm"}),
    ]
    table = night_table(nights, reserved=["ECG"]).to_pydict()
    assert (table["epochs"], table["metadata_epochs"]) == ([4, 3], [7, None])
    assert (table["metadata_ECG"], table["site"]) == (["poor", None], ["2.0", "Ulm"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda cohort: cohort.night("ANA"), "no record 'ANA'. Did you mean 'anna'"),
        (lambda cohort: cohort.night(0), "no record 0. It has anna, ben, cleo"),
        (lambda cohort: cohort.night("anna", "C4-A1"), "Did you mean 'C4-M1'"),
        (lambda cohort: cohort.night("ben", ["ECG"]), "ben has no channel 'ECG'. It has C4-M1"),
        (lambda cohort: cohort.night("ben", []).to_mne(), "at least one channel"),
        (lambda cohort: cohort.night("ben").to_mne(rate=0), "rate is 0"),
        (lambda cohort: cohort.to_ray(["EKG"]), "Did you mean 'ECG'"),
        (lambda cohort: cohort.to_ray(records=["bem"]), "Did you mean 'ben'"),
        (lambda cohort: cohort.to_ray(records=[]), "records is empty"),
    ],
)
def test_a_mistake_gets_a_remedy(cohort, call, message):
    with pytest.raises(SomnorayError, match=message):
        call(cohort)


def test_stages_and_events_keep_their_times(cohort):
    night = cohort.night("ben")
    assert (night.onset, night.stages.tolist()) == (12, [0, -1, 4])
    assert night.events.to_numpy().tolist() == [
        ["arousal", 50, 5, "Arousal"],
        ["obstructive_apnea", 80, 12, "Obstructive apnea"],
    ]
    assert annotations(night.to_mne()) == [
        ("Sleep stage W", 12, 30),
        ("arousal", 50, 5),
        ("Sleep stage R", 72, 30),
        ("obstructive_apnea", 80, 12),
    ]


def test_raw_has_volts_and_one_rate(cohort, lab):
    raw = cohort.night("anna").to_mne()
    assert raw.get_channel_types() == ["eeg", "ecg", "resp", "misc"]
    units = [channel["unit"] for channel in raw.info["chs"]]
    assert units == [FIFF.FIFF_UNIT_V] * 2 + [FIFF.FIFF_UNIT_NONE] * 2
    theirs = mne.io.read_raw_edf(lab / "source/anna.edf", preload=True, verbose="error")
    assert (raw.info["sfreq"], raw.n_times) == (theirs.info["sfreq"], theirs.n_times)
    np.testing.assert_allclose(raw.get_data("ECG"), theirs.get_data("EKG"), atol=1e-9)
    # The two resample with different filters, which agree below the old Nyquist frequency.
    ours, expected = (
        each.copy().filter(None, 35, picks="C4-M1", verbose="error").get_data("C4-M1")[0, 200:-200]
        for each in (raw, theirs)
    )
    np.testing.assert_allclose(ours, expected, atol=0.5e-6)
    np.testing.assert_allclose(raw.get_data("SpO2")[0, : 45 * 200], 96, atol=0.01)
    assert cohort.night("anna").to_mne(rate=64).n_times == 120 * 64


def test_a_gap_is_nan_in_the_night_and_marked_in_raw(cohort):
    night = cohort.night("cleo")
    assert np.flatnonzero(np.isnan(night.signals["C4-M1"])).tolist() == list(range(4000, 5000))
    raw = night.to_mne(rate=128)
    assert np.isfinite(raw.get_data()).all()
    assert ("BAD_gap", 40, 10) in annotations(raw)
    assert raw.get_data(reject_by_annotation="omit").shape == (1, 140 * 128)


def test_a_second_scorer_is_read(tmp_path):
    isruc = Cohort.load("isruc")
    simulate_cohort(isruc, Location.of(tmp_path / "source"), nights=1, hours=0.5, seed=0)
    ingest_here(isruc, tmp_path / "source", tmp_path / "store")
    cohort = somnoray.Cohort("isruc", tmp_path / "store")
    (row,) = cohort.table().itertuples()
    (file,) = (tmp_path / "source").rglob("*_2.txt")
    expected = [min(int(code), 4) for code in file.read_text().split()]
    assert row.second_scorer
    assert row.simulated
    assert cohort.night(row.record, []).second_stages.tolist() == expected[: row.epochs]


def test_the_table_and_a_night_need_neither_torch_nor_ray(lab):
    script = f"""
import sys, somnoray
assert not {{"numpy", "pandas"}} & set(sys.modules)
cohort = somnoray.Cohort("folder", {str(lab / "store")!r})
cohort.table(), cohort.night("anna").to_mne()
print(sorted({{"torch", "ray"}} & set(sys.modules)))
"""
    assert execute(sys.executable, "-c", script).stdout == "[]\n"


def test_a_real_night_is_what_mne_reads(real_data, tmp_path):
    for file in (real_data / "ucddb").glob("ucddb022*"):
        shutil.copy(file, tmp_path)
    ingest_here(Cohort.load("svuh-ucd"), tmp_path, tmp_path / "store")
    raw = somnoray.Cohort("svuh-ucd", tmp_path / "store").night("ucddb022").to_mne()
    edf = (tmp_path / "ucddb022.rec").rename(tmp_path / "night.edf")
    theirs = mne.io.read_raw_edf(edf, verbose="error")
    assert raw.info["sfreq"] == theirs.info["sfreq"]
    np.testing.assert_allclose(raw.get_data(), theirs.get_data(), rtol=0, atol=1e-9)
    expected = {"W": 266, "N1": 68, "N2": 213, "N3": 131, "R": 44}
    assert raw.annotations.count() == {f"Sleep stage {name}": n for name, n in expected.items()}


def test_real_band_powers_are_arrays(real_data, tmp_path):
    file = shutil.copy(real_data / "sleep-edf-bandpower/SC4001.npz", tmp_path)
    ingest_here(Cohort.load("sleep-edf-bandpower"), tmp_path, tmp_path / "store")
    night = somnoray.Cohort("sleep-edf-bandpower", tmp_path / "store").night("SC4001")
    with np.load(file) as theirs:
        np.testing.assert_array_equal(night.arrays["band-power/Pz-Oz"], theirs["features"][:, 1])
        np.testing.assert_array_equal(night.stages, theirs["stages"])
    with pytest.raises(SomnorayError, match="Use its `arrays`"):
        night.to_mne()
