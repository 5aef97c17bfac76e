"""Another tool's hypnograms as a run, and as a row of a study."""

import json
import re
from pathlib import Path

import edfio
import mne
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import accuracy_score, cohen_kappa_score, f1_score
from typer.main import get_command

import somnoray as package
from somnoray.cli.app import app
from somnoray.common.errors import SomnorayError
from somnoray.common.storage import Location
from somnoray.data.cohorts.declaration import Cohort
from somnoray.experiments.runs.compare_runs import compare_runs
from somnoray.scoring.hypnogram_exports import EXPORTS
from somnoray.scoring.output_formats import OUTPUT_FILES
from support.commands import somnoray_json
from support.experiments import SMALL, ingest_here, run_here
from support.files import night, put
from support.hypnograms import NAMES, contents, evaluated, guesses, lines, npy, references

ORACLES = {
    "accuracy": accuracy_score,
    "kappa": cohen_kappa_score,
    "macro_f1": lambda *stages: f1_score(*stages, average="macro"),
    "weighted_f1": lambda *stages: f1_score(*stages, average="weighted"),
}
# In the order of SVUH-UCD's codes.
UCD_STAGES = np.array([0, 4, 1, 2, 3, 3, -1, -1, -1])
BRIEF = SMALL | {"training": {"phases": [{"passes": 1, "steps": 5, "window": 4}]}}


def scored_epochs(run):
    table = pd.concat(map(pd.read_parquet, Path(run).glob("folds/*/predictions.parquet")))
    return table[table.reference >= 0]


def at(table, stages):
    """The tool's stage for each row of a run's predictions."""
    return [stages[row.record][round(row.onset / 30)] for row in table.itertuples()]


def as_lists(folder, stages):
    return put(folder, {f"{record}.txt": lines(guess) for record, guess in stages.items()})


@pytest.fixture(scope="module")
def staged_by_yasa(source):
    import yasa

    hypnograms = {}
    for file in sorted(source.glob("*.rec")):
        eeg = edfio.read_edf(file).get_signal("C3A2")
        info = mne.create_info(["C3"], eeg.sampling_frequency, "eeg")
        raw = mne.io.RawArray(eeg.data[None] * 1e-6, info, verbose="error")
        raw.set_meas_date(1_700_000_000)
        hypnograms[file.stem] = yasa.SleepStaging(raw, eeg_name="C3").predict()
    return hypnograms


def test_yasa_s_files_become_a_run_that_compares_as_scikit_learn_does(
    staged_by_yasa, source, store, finished_run, tmp_path
):
    (tmp_path / "yasa").mkdir()
    for record, hypnogram in staged_by_yasa.items():
        hypnogram.hypno.to_csv(tmp_path / "yasa" / f"{record}_yasa.csv")
    result = somnoray_json(
        "evaluate", "yasa", "--cohort", "svuh-ucd", "--store", store, cwd=tmp_path
    )
    by_yasa = {record: made.as_int().to_numpy() for record, made in staged_by_yasa.items()}
    truth = {
        record: UCD_STAGES[np.loadtxt(source / f"{record}_stage.txt", int)] for record in by_yasa
    }
    every_truth, every_guess = (np.concatenate(list(x.values())) for x in (truth, by_yasa))
    scored = every_truth >= 0
    assert len(set(every_guess)) >= 4
    tested = scored_epochs(finished_run.run)
    difference = somnoray_json("compare", result["run"], finished_run.run)["metrics"]
    for name, oracle in ORACLES.items():
        assert result["metrics"][name] == pytest.approx(
            oracle(every_truth[scored], every_guess[scored])
        )
        reference = at(tested, truth)
        assert difference[name]["difference"] == pytest.approx(
            oracle(reference, tested.predicted) - oracle(reference, at(tested, by_yasa))
        )
    assert result["bundle"] is None
    assert json.loads(Path(result["run"], "metrics.json").read_text())["calibration_error"] is None
    text = re.sub(r"(?s)<style.*?</style>|<[^>]*>", "", Path(result["report"]).read_text())
    assert "simulated data" in text
    assert not re.search("train|model", text, re.IGNORECASE)


def test_every_way_that_yasa_saves_gives_its_stages(staged_by_yasa, store, tmp_path):
    def with_confidence(made, file):
        table = {"Stage": made.hypno.to_numpy(), "Confidence": made.proba.max(axis=1)}
        pd.DataFrame(table).to_csv(file)

    with_probabilities = {
        "proba.csv": lambda made, file: made.proba.to_csv(file),
        "all.json": lambda made, file: made.to_json(file),
    }
    writers = with_probabilities | {
        "no-index.csv": lambda made, file: made.hypno.to_csv(file, index=False),
        "integers.csv": lambda made, file: made.as_int().to_csv(file),
        "events.csv": lambda made, file: made.as_events().to_csv(file),
        "upsampled.csv": lambda made, file: made.upsample("5s").hypno.to_csv(file),
        "integers.txt": lambda made, file: np.savetxt(file, made.as_int()),
        "names.txt": lambda made, file: np.savetxt(file, made.hypno, fmt="%s"),
        "confidence.csv": with_confidence,
    }
    (folder := tmp_path / "yasa").mkdir()
    for record, made in staged_by_yasa.items():
        for name, write in writers.items():
            write(made, folder / f"{record}_{name}")
    # Files of one night that differed, or that could not be read, would be reported.
    nights, record, metrics = contents(evaluated(folder, store, tmp_path, codes="aasm"))
    assert record["data"]["left_out"] == {}
    assert metrics["calibration_error"] > 0
    from_csv = contents(evaluated(folder, store, tmp_path, files="*proba.csv"))[0]
    for name, made in staged_by_yasa.items():
        np.testing.assert_array_equal(nights[name].predicted, made.as_int())
        np.testing.assert_allclose(nights[name].probabilities, made.proba, atol=1e-5)
        np.testing.assert_allclose(from_csv[name].probabilities, made.proba, atol=1e-6)


def test_our_own_output_folder_in_short_steps_gives_the_scorer_s_probabilities(
    finished_run, source, store, tmp_path
):
    scorer = package.Scorer.load(finished_run.bundle)
    scored = scorer.score(source / "ucddb002.rec", resolution=5)
    files = {OUTPUT_FILES[kind].file_name("ucddb002"): EXPORTS[kind](scored) for kind in EXPORTS}
    files |= {"summary.csv": '"file","status"\n"ucddb002.rec","scored"', "ucddb002.html": "<html>"}
    nights, record, _ = contents(evaluated(put(tmp_path / "out", files), store, tmp_path))
    assert set(record["data"]["left_out"]) == set(references(store)) - {"ucddb002"}
    expected = scored.probabilities.reshape(-1, 6, 5).mean(axis=1)
    np.testing.assert_allclose(nights["ucddb002"].probabilities, expected, atol=2e-4)


def test_nothing_is_left_out_in_silence_and_changed_files_are_a_new_run(store, place):
    stages, truth = guesses(store), references(store)
    absent, broken, gappy, *others = stages
    stages[gappy][10:30] = -1
    files = {f"majority/{record}_PRED.npy": npy(stages[record]) for record in (gappy, *others)}
    files |= {f"{absent}_TRUE.npy": npy(truth[absent]), f"{broken}.npy": npy(stages[broken][:50])}
    files |= {"ucddb999.npy": npy(stages[absent]), f"{gappy}.pkl": b"\x80\x04\x01\x02\x03\x04" * 9}
    folder, runs = put(f"{place}/usleep", files), f"{place}/runs"
    result = evaluated(folder, store, runs, codes="aasm")
    nights, record, _ = contents(result)
    assert set(record["data"]["left_out"]) == {absent, broken, "ucddb999.npy", f"{gappy}.pkl"}
    assert "50 stages" in record["data"]["left_out"][broken]
    unstaged = np.count_nonzero(truth[gappy][10:30] >= 0)
    for part in ("2 of 6 night(s)", "2 file(s)", f"no stage to {unstaged} of", "no probabilities"):
        assert any(part in caveat for caveat in result.caveats)
    assert not any("ucddb" in caveat for caveat in result.caveats)
    assert nights[gappy].predicted.tolist() == stages[gappy].tolist()
    reference, guess = (np.concatenate([x[name] for name in nights]) for x in (truth, stages))
    both = (reference >= 0) & (guess >= 0)
    assert result.metrics["kappa"] == pytest.approx(cohen_kappa_score(reference[both], guess[both]))

    assert evaluated(folder, store, runs, codes="aasm").run == result.run
    put(folder, {f"majority/{others[0]}_PRED.npy": npy(stages[others[0]][::-1])})
    assert evaluated(folder, store, runs, codes="aasm").run != result.run


def test_a_late_reference_is_met_by_time_whatever_the_channels(tmp_path):
    files = {
        "ward/p1.edf": night(12, "EEG T7-T8", "22:30:00"),
        "ward/p1.csv": "onset,duration,stage\n90,60,N2\n150,90,REM",
        "ward/p10.edf": night(12, start="23:59:00", seed=1),
        "ward/p10.csv": "onset,duration,stage\n60,120,N3",
    }
    ingest_here(Cohort.load("folder"), source := put(tmp_path / "in", files), tmp_path / "store")
    tool = {
        "p1_yasa.txt": "W W W N1 N2 N3 REM REM W W W W".replace(" ", "\n"),
        "p10_ann.csv": "time,stage\n00:00:00,N3\n00:00:30,N3\n00:01:00,N2\n00:01:30,N1".replace(
            "\n00", "\n2024-03-02 00"
        ),
    }
    places = (put(tmp_path / "tool", tool), tmp_path / "store", tmp_path, "folder")
    nights, record, _ = contents(evaluated(*places))
    assert NAMES[nights["ward_p1"].predicted].tolist() == ["N1", "N2", "N3", "REM", "REM"]
    assert "--source" in record["data"]["left_out"]["ward_p10"]
    nights, _, _ = contents(evaluated(*places, source))
    assert NAMES[nights["ward_p10"].predicted].tolist() == ["N3", "N3", "N2", "N1"]


@pytest.mark.parametrize(
    ("files", "options", "advice"),
    [
        ({"ucddb002.txt": "0\n4\n" * 60, "ucddb003.txt": "0\n2\n" * 60}, {}, "--hypnogram-codes"),
        ({"ucddb002.txt": "W\n" * 120}, {"codes": "nonsense"}, "--hypnogram-codes"),
        ({"ucddb002.csv": "ann,bob\n" + "W,N2\n" * 120}, {}, "--hypnogram-stage-column"),
        (
            {"a/ucddb002.txt": "W\n" * 120, "b/ucddb002.txt": "R\n" * 120},
            {},
            "files .* 'a/\\*.txt'",
        ),
        ({"night1.txt": "W\n" * 120}, {}, "no file is named after a night"),
        ({"ucddb002.txt": "W\n" * 120}, {"files": "*.npy"}, "fits --hypnogram-files"),
        ({}, {}, "not a bundle.*no such folder"),
        ({"run.json": "{}", "folds/0/bundle/bundle.json": "{}"}, {}, "Give .*/folds/0/bundle"),
    ],
)
def test_an_error_advises_what_evaluate_has(store, tmp_path, files, options, advice):
    with pytest.raises(SomnorayError, match=advice) as raised:
        evaluated(put(tmp_path / "tool", files), store, tmp_path / "runs", **options)
    flags = {
        flag for option in get_command(app).commands["evaluate"].params for flag in option.opts
    }
    assert set(re.findall(r"--[a-z-]+", str(raised.value))) <= flags
    assert "data.reading" not in str(raised.value)
    assert not (tmp_path / "runs").exists()


@pytest.mark.parametrize("baseline", ["band-power", "tool"])
def test_a_study_holds_other_tools_to_its_own_test_epochs(store, tmp_path, baseline):
    tool, direct = guesses(store), guesses(store, seed=1)
    run = evaluated(as_lists(tmp_path / "tool", tool), store, tmp_path / "elsewhere").run
    rows = {"tool": run, "direct": str(as_lists(tmp_path / "direct", direct))}
    spec = BRIEF | {
        "data": {"cohort": "svuh-ucd", "trim_wake_minutes": 1, "unscored": "drop"},
        "study": {"extra_rows": rows, "baseline": baseline, "repeats": 2},
    }
    result = run_here(spec, store, tmp_path / "runs")
    study = json.loads(Path(result.run, "study.json").read_text())["rows"]
    repeats = list(map(scored_epochs, (tmp_path / "runs").glob("small.band-power-*")))
    tested, pooled = repeats[0], pd.concat(repeats)
    assert len(tested) < 240
    for name, stages in {"tool": tool, "direct": direct}.items():
        assert study[name]["epochs"] == len(tested)
        assert study[name]["calibration_error"] is None
        expected = cohen_kappa_score(tested.reference, at(tested, stages))
        assert result.rows[name]["kappa"] == pytest.approx(expected)
    ours, theirs = (
        cohen_kappa_score(pooled.reference, pooled.predicted),
        result.rows["tool"]["kappa"],
    )
    other, gain = ("band-power", ours - theirs) if baseline == "tool" else ("tool", theirs - ours)
    assert study[other]["against_baseline"]["metrics"]["kappa"]["difference"] == pytest.approx(gain)
    assert (result.rows["tool"]["run"], result.bundle is None) == (run, baseline == "tool")

    pair = (Location.of(result.rows["band-power"]["run"]), Location.of(run))
    first = scored_epochs(pair[0].uri)
    gain = theirs - cohen_kappa_score(first.reference, first.predicted)
    for runs, sign in ((pair, 1), (pair[::-1], -1)):
        kappa = compare_runs(runs, (None, None), "person", 0)["metrics"]["kappa"]
        assert kappa["difference"] == pytest.approx(sign * gain)


def test_a_study_may_be_of_other_tools_alone(store, tmp_path):
    fewer = dict(list(guesses(store, seed=1).items())[:4])
    rows = {"all": as_lists(tmp_path / "a", guesses(store)), "few": as_lists(tmp_path / "b", fewer)}
    study = {"variants": {}, "extra_rows": {name: str(folder) for name, folder in rows.items()}}
    result = run_here(BRIEF | {"study": study}, store, tmp_path / "runs")
    assert list(result.rows) == ["all", "few"]
    assert any(caveat.startswith("few has only") for caveat in result.caveats)


def test_a_row_that_does_not_fit_is_found_before_training(store, finished_run, tmp_path):
    files = {"ucddb002.edf": night(), "ucddb002.txt": "W\nN1\nN2"}
    lab = put(tmp_path / "lab", files)
    of_a_lab = evaluated(lab, tmp_path / "store", tmp_path, "folder", lab).run
    numbers = put(tmp_path / "numbers", {"ucddb002.txt": "0\n4\n" * 60})
    for folder, message in [
        (tmp_path / "nowhere", "no such folder"),
        (finished_run.bundle, "not a run"),
        (of_a_lab, "none of the epochs|other reference stages"),
        (numbers, "--hypnogram-codes.*option of `somnoray evaluate`"),
    ]:
        spec = BRIEF | {"study": {"extra_rows": {"tool": str(folder)}}}
        with pytest.raises(SomnorayError, match=f"study.extra_rows.tool: .*({message})"):
            run_here(spec, store, tmp_path / "runs")
    assert not (tmp_path / "runs").exists()


def test_a_lab_s_second_scorer_is_a_row_and_may_be_the_reference(tmp_path):
    declaration = "extends: folder\nname: lab\nsecond_scorings: ['{record}_bob.txt']"
    files = {"p1.edf": night(4), "p1.txt": "W\nN1\nN2\nN2", "p1_bob.txt": "W\nN2\nN2\nN2"}
    cohort = str(put(tmp_path, {"lab.yaml": declaration}) / "lab.yaml")
    source, store = put(tmp_path / "in", files), tmp_path / "store"
    spec = BRIEF | {"data": {"cohort": cohort}, "study": {"variants": {}, "second_scorer": True}}
    assert run_here(spec, store, tmp_path, source).metrics["accuracy"] == 3 / 4
    tool = put(tmp_path / "tool", {"p1.txt": "W\nN1\nN2\nN3"})
    result = evaluated(tool, store, tmp_path, cohort, overrides={"data.scorer": 2})
    assert result.metrics["accuracy"] == 2 / 4
