import random

import pytest

from somnoray.common.errors import SomnorayError
from somnoray.data.cohorts.declaration import Cohort
from somnoray.data.cohorts.hypnogram_names import pair_hypnograms

FOLDER = Cohort.load("folder")
DRESSINGS = [
    "{}.csv",
    "{}_yasa.csv",
    "{}_PRED.npy",
    "majority/{}_PRED.npy",
    "C3-M2+EOG/{}-PSG.hyp",
    "{}/hypnogram.csv",
    "{0}/{0}.stages.edf",
    "usleep_v2.0 {} (copy).txt",
]


@pytest.mark.parametrize("seed", range(20))
def test_each_night_takes_its_own_file_among_names_that_begin_alike(seed):
    chance = random.Random(seed)
    shape = chance.choice(["night{}", "p{}", "sub-{}_task-sleep", "ward_p{}", "p{}_night2"])
    names = [shape.format(number) for number in (1, 2, 10, 11, 12, 21, 100, 101, 110)]
    names += [f"{name}_b" for name in chance.sample(names, 2)]
    records = [name for name in names if name.endswith("_b") or chance.random() < 0.7]
    files = {}
    for name in chance.sample(names, 8):
        files[name] = chance.choice(DRESSINGS).format(chance.choice([name, name.upper()]))
    pairing = pair_hypnograms(FOLDER, records, files.values())
    assert pairing.files == {name: [path] for name, path in files.items() if name in records}
    assert set(pairing.strays) == {path for name, path in files.items() if name not in records}


@pytest.mark.parametrize(
    ("cohort", "records", "path", "owner"),
    [
        ("sleep-edf-153", "SC4001 SC4002", "SC4002E0-PSG.csv", "SC4002"),
        ("sleep-edf-153", "SC4001 SC4002", "yasa_SC4002E0_proba.csv", "SC4002"),
        ("sleep-edf-153", "SC4001 SC4002", "SC4002E0/hypnogram.csv", "SC4002"),
        ("sleep-edf-153", "SC4001 SC4002", "SC4002EC-Hypnogram.edf", "SC4002"),
        ("sleep-edf-153", "SC4001 SC4002", "SC4011E0-PSG.csv", None),
        ("isruc", "sg1-1 sg1-10 sg3-1", "subgroup3/1/1_yasa.csv", "sg3-1"),
        ("isruc", "sg1-1 sg1-10 sg3-1", "sg1-10.csv", "sg1-10"),
        ("shhs2", "shhs2-200001", "visit2/shhs2-200001_PRED.npy", "shhs2-200001"),
        ("folder", "ward_p7 ward_p70", "yasa_p7.csv", "ward_p7"),
        ("folder", "alone_psg other_psg", "alone/hypnogram.csv", "alone_psg"),
        ("folder", "p1 raw_p1", "raw_p1_yasa.csv", "raw_p1"),
        ("folder", "p1_night1 p2_night1", "p2/yasa/night1.csv", "p2_night1"),
        ("folder", "p1_night1 p2_night1", "p9/night1.csv", None),
        ("folder", "ann_night1", "bob_night1.csv", None),
        ("folder", "ann_night1 eve_night1", "bob/night1.csv", None),
        ("folder", "site1_p7", "site2/p7.csv", None),
        ("folder", "p1 p2", "p1_night2.csv", None),
        ("folder", "1 2 10", "10_yasa.csv", "10"),
    ],
)
def test_a_file_may_be_named_after_the_signal_file(cohort, records, path, owner):
    pairing = pair_hypnograms(Cohort.load(cohort), records.split(), [path])
    assert pairing.files == ({owner: [path]} if owner else {})


@pytest.mark.parametrize(
    ("records", "path"), [("ward_p7 clinic_p7", "p7.csv"), ("p1 p2", "p1/p2_yasa.csv")]
)
def test_a_name_that_fits_two_nights_is_refused(records, path):
    with pytest.raises(SomnorayError, match=r"could belong to .*--hypnogram-files"):
        pair_hypnograms(FOLDER, records.split(), [path])
