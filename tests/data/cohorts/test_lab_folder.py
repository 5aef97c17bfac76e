import json

import edfio
import pytest

from somnoray.common.errors import SomnorayError
from somnoray.data.cohorts.declaration import Cohort
from somnoray.data.cohorts.lab_folder import name_and_person
from somnoray.data.store.cohort_store import CohortStore
from support.experiments import ingest_here
from support.files import edf, night, noise, patched, put, signal
from support.reading import ingested, letters

PSG = night()


def test_each_recording_finds_its_own_scoring(tmp_path):
    notes = [edfio.EdfAnnotation(0, 90, "Sleep stage R")]
    files = {
        "n1.edf": PSG,
        "n1_stages.txt": "W\nW\nW",
        "n1_notes.txt": "Slept badly at first.",
        "n10.EDF": PSG,
        "N10.csv": "0,90,N1",
        "n1_b.edf": PSG,
        "n1_b-hyp.edf": edf(annotations=notes),
        "inside.edf": night(annotations=notes),
        "data/far.edf": PSG,
        "labels/far.txt": "N2\nN2\nN2",
        "alone/psg.edf": PSG,
        "alone/hypnogram.txt": "N3\nN3\nN3",
        "._n1.edf": b"a resource fork",
    }
    assert ingested("folder", tmp_path, files).stages == {
        "n1": "WWW",
        "n10": "111",
        "n1_b": "RRR",
        "inside": "RRR",
        "data_far": "222",
        "alone_psg": "333",
    }


def test_a_scoring_in_another_person_s_folder_is_not_taken(tmp_path):
    files = {"a/psg.edf": PSG, "b/psg.edf": PSG, "b/psg.txt": "W\nW\nW"}
    assert "no scoring file" in ingested("folder", tmp_path, files).failures["a_psg"]


def test_two_scorings_that_differ_name_the_option(tmp_path):
    files = {"a.edf": PSG, "a_ann.txt": "W\nW\nW", "a_bob.txt": "W\nW\nN1"}
    assert "--scoring" in ingested("folder", tmp_path, files).failures["a"]
    assert ingested("folder", tmp_path, scoring="*_bob.txt").stages == {"a": "WW1"}


def test_nights_of_one_person_are_grouped_by_name_or_by_a_table(tmp_path):
    stems = ["p1_night1", "p1_night2", "p2/visit-1", "p2/visit-2", "night1", "night2", "x", "y"]
    files = {f"{s}.{end}": content for s in stems for end, content in (("edf", PSG), ("txt", "W"))}
    files["records.csv"] = "Record;Person;AHI\nx;twice;7,5\ny;twice;\n"
    nights = ingested("folder", tmp_path, files).nights
    people = [nights[stem.replace("/", "_")].person for stem in stems]
    assert people == ["p1", "p1", "p2", "p2", "night1", "night2", "twice", "twice"]
    assert nights["x"].metadata == {"ahi": 7.5, "severity": "mild"}
    with pytest.raises(SomnorayError, match="no column record"):
        ingested("folder", tmp_path, {"records.csv": "file,person\nx,twice\n"})


@pytest.mark.parametrize(
    ("path", "person"),
    [
        ("p1/night1/psg.edf", "p1"),
        ("visit2/p1.edf", "p1"),
        ("p1/night1/p1_night1.edf", "p1"),
        ("edf/p1_night2_filtered.edf", "p1_filtered"),
        ("p1_2021-03-04.edf", "p1"),
        ("sub-01/ses-1/eeg.edf", "sub-01"),
        ("SC4002E0-PSG.edf", "SC400"),
        ("ward/p1.edf", "ward_p1"),
        ("ward/2021-03-04.edf", "ward_2021-03-04"),
        ("data/n1.edf", "data_n1"),
    ],
)
def test_a_night_is_marked_anywhere_in_a_path(path, person):
    assert name_and_person(path)[1] == person


def test_a_person_with_many_nights_is_pointed_out(tmp_path):
    stems = ["Control_n1", *(f"control_n{n}" for n in range(2, 8))]
    files = {f"{s}.{end}": content for s in stems for end, content in (("edf", PSG), ("txt", "W"))}
    assert "Control (7)" in ingested("folder", tmp_path, files).warnings[0]


@pytest.mark.parametrize(
    ("signals", "scoring"),
    [
        ("p1.edf", "p2.txt"),
        ("p1.edf", "p1_night2.txt"),
        ("night1/p1.edf", "night2/p1.txt"),
        ("ann/psg.edf", "bob/psg.txt"),
        ("p1/sleep.edf", "p2/sleep.txt"),
        ("ward/p1.edf", "ward/p2/hypnogram.txt"),
    ],
)
def test_the_scoring_of_a_missing_recording_goes_to_no_other(tmp_path, signals, scoring):
    (failure,) = ingested("folder", tmp_path, {signals: PSG, scoring: "W"}).failures.values()
    assert "no scoring file" in failure


def test_scorings_are_found_in_parallel_folders_below_and_after_a_word(tmp_path):
    files = dict.fromkeys(["edf/a/p1.edf", "edf/b/p1.edf", "c/psg.edf", "d.edf", "e.edf"], PSG)
    files |= {"labels/a/p1.txt": "W", "labels/b/p1.txt": "N1", "c/scoring/hyp.txt": "N2"}
    files |= {"hypnogram_d.txt": "N3", "Stages-e.txt": "R", "e-ica.fif": "no recording"}
    stages = ingested("folder", tmp_path, files).stages
    assert stages == {"edf_a_p1": "W", "edf_b_p1": "1", "c_psg": "2", "d": "3", "e": "R"}


def test_two_scorers_folders_are_told_apart(tmp_path):
    files = {"edf/a.edf": PSG, "ann/a.txt": "W\nW\nW", "bob/a.txt": "W\nW\nN1"}
    assert (
        "ann/a.txt, bob/a.txt hold different"
        in ingested("folder", tmp_path, files).failures["edf_a"]
    )
    assert ingested("folder", tmp_path, scoring="ann/*").stages == {"edf_a": "WWW"}


def test_a_whole_scoring_is_preferred_to_the_start_of_it(tmp_path):
    files = {
        "a.edf": night(15),
        "a_1.csv": "0,60,W\n9,3,Arousal",
        "a_2.csv": "0,60,W\n60,360,N2\n420,30,N2",
    }
    assert ingested("folder", tmp_path, files).stages == {"a": "WW" + "2" * 13}


def test_bids_gives_people_metadata_and_the_meaning_of_its_codes(tmp_path):
    stem = "sub-01/ses-2/eeg/sub-01_ses-2_task-sleep"
    levels = {"1": "Wake", "2": "REM sleep", "4": "N2"}
    files = {
        "dataset_description.json": "{}",
        "participants.tsv": "participant_id\tage\tsex\nsub-01\t41\tF\n",
        "task-sleep_events.json": json.dumps({"stage": {"Levels": levels}}),
        f"{stem}_eeg.edf": PSG,
        f"{stem}_channels.tsv": "name\ttype\nC4-M1\tEEG\n",
        f"{stem}_events.tsv": "onset\tduration\tstage\n0\t30\t1\n30\t30\t4\n60\t30\t2\n",
        f"derivatives/clean/{stem}_eeg.edf": PSG,
    }
    done = ingested("folder", tmp_path, files)
    assert done.stages == {"sub-01_ses-2_task-sleep": "W2R"}
    (stored,) = done.nights.values()
    assert (stored.person, stored.metadata) == ("sub-01", {"age": 41, "sex": "female"})


def test_an_unusual_eeg_is_kept_and_any_other_can_be_named(tmp_path):
    files = {
        "a.edf": night(label="F4-C4"),
        "b.edf": night(label="Ch 7"),
        "a.txt": "W",
        "b.txt": "W",
    }
    done = ingested("folder", tmp_path, files)
    assert done.nights["a"].channels == ("EEG",)
    assert "'F4-C4' was kept as EEG" in done.nights["a"].warnings[0]
    assert "'Ch 7'. Name the one to use with --channel" in done.failures["b"]
    assert ingested("folder", tmp_path, channels=["Ch 7"]).nights["b"].channels == ("Ch 7",)


def test_the_store_and_its_report_hold_nothing_that_names_the_patient(tmp_path):
    notes = [edfio.EdfAnnotation(0, 90, "N2"), edfio.EdfAnnotation(5, 1, "Mrs Quillfeather woke")]
    psg = patched(night(annotations=notes), patient="MCH-0234567 F 02-MAY-1951 Quillfeather")
    export = "Patient:\tQuillfeather\nID:\tMCH-0234567\n\nonset\tduration\tevent\n0\t90\tW\n"
    files = {"a.edf": psg, "b.edf": psg, "b.txt": export, "c.edf": psg[:900]}
    cohort, store = Cohort.load("folder"), CohortStore.within(tmp_path / "store", "folder")
    result = ingest_here(cohort, put(tmp_path / "in", files), tmp_path / "store")
    assert result.counts == {"ingested": 2, "skipped": 0, "failed": 1}
    stored = b"".join((store.folder / name).read() for name in store.folder.files())
    stored += repr(store.nights()).encode()
    assert not any(secret in stored for secret in (b"Quillfeather", b"0234567", b"MAY-1951"))


def test_the_report_counts_and_keeps_users_text_as_text(tmp_path, browser):
    marked = "<img src=x onerror=alert(1)>"
    files = {f"{marked}.edf": PSG[:-10], f"{marked}.txt": "W\nN2\nN2", "b.txt": "W"}
    files["b.edf"] = edf(signal("<b>x</b>", noise(30)))
    cohort, store = Cohort.load("folder"), CohortStore.within(tmp_path / "store", "folder")
    ingest_here(cohort, put(tmp_path / "in", files), tmp_path / "store")
    report = json.loads(store.report_json.read())
    assert (report["records"], report["people"], report["channels"]) == (1, 1, {"C4-M1": 1})
    assert report["stage_counts"] == {"W": 1, "N1": 0, "N2": 1, "N3": 0, "REM": 0, "unscored": 0}
    page = browser.new_page()
    page.goto(f"file://{store.report_html}")
    assert page.locator("main img, td b").count() == 0
    assert all(
        text in page.inner_text("main") for text in (marked, "'<b>x</b>'", "89 whole records")
    )


@pytest.mark.parametrize(
    ("pattern", "signals", "second"),
    [
        ("{record}_2.txt", "{}", "{}_2.txt"),
        ("{record}*bob.txt", "{}", "{} scored by Bob.txt"),
        ("second_{record}.txt", "{}", "second_{}.txt"),
        ("scorer2/{record}.txt", "scorer1/{}", "scorer2/{}.txt"),
        ("{record}/second.txt", "{}/psg", "{}/second.txt"),
    ],
)
def test_a_second_scorer_s_files_are_found_by_their_pattern(tmp_path, pattern, signals, second):
    put(tmp_path, {"lab.yaml": f"extends: folder\nname: lab\nsecond_scorings: ['{pattern}']"})
    files = {second.format("p1"): "W\nN1\nN1", second.format("p10"): "W\nN3\nN3"}
    for stem in map(signals.format, ("p1", "p10", "p_2")):
        files |= {f"{stem}.edf": PSG, f"{stem}.txt": "W\nW\nW"}
    result = ingested(tmp_path / "lab.yaml", tmp_path, files)
    assert list(result.stages.values()) == ["WWW"] * 3
    names = [signals.format(name).replace("/", "_") for name in ("p1", "p10", "p_2")]
    assert [letters(result.nights[name].second_stages) for name in names] == ["W11", "W33", ""]


def test_second_scorings_that_fit_nothing_or_twice_are_reported(tmp_path):
    put(tmp_path, {"lab.yaml": "extends: folder\nname: lab\nsecond_scorings: ['{record}_bob*']"})
    files = {"a.edf": PSG, "a.txt": "W\nW\nW"}
    assert "second_scorings" in ingested(tmp_path / "lab.yaml", tmp_path, files).warnings[0]
    files = {"a_bob.txt": "W\nW\nW", "a_bob_old.txt": "W\nW\nN1"}
    assert "Several files" in ingested(tmp_path / "lab.yaml", tmp_path, files).failures["a"]
