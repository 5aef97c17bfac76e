import csv
import io
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import cohen_kappa_score

from somnoray import Scorer
from somnoray.common.storage import Location
from somnoray.scoring.batch.find_inputs import find_inputs
from somnoray.scoring.batch.output_names import output_stems
from somnoray.scoring.batch.plan_tasks import fingerprint, finished_outcomes, plan_tasks
from somnoray.scoring.batch.score_task import BatchSettings
from somnoray.scoring.output_formats import OUTPUT_FILES
from somnoray.scoring.scoring_options import ScoringOptions
from support.commands import somnoray, somnoray_json
from support.files import edf, night, noise, patched, put, signal
from support.scoring import MARKUP


def table(file):
    return list(csv.DictReader(io.StringIO(Location.of(file).read().decode())))


@pytest.mark.ray
def test_a_folder_is_scored_as_python_scores_it_and_resumes(source, tmp_path):
    real = (source / "ucddb002.rec").read_bytes()
    files = {"a/psg.edf": real, "b/psg.edf": night(4), "summary.edf": night(5), "notes.txt": "x"}
    files |= {"broken.edf": real[:300], "=cmd()+1.edf": night(2), "._litter.edf": "x"}
    put(f"{tmp_path}/in", files)
    command = ["score", f"{tmp_path}/in", "--out", f"{tmp_path}/in/scored", "--format", "edf"]
    first = somnoray_json(*command, status=1)
    assert list(first["failed"]) == [f"{tmp_path}/in/broken.edf"]
    outputs = {one["file"].removeprefix(f"{tmp_path}/in/"): one["csv"] for one in first["scored"]}
    assert [len(table(file)) for _, file in sorted(outputs.items())] == [2, 120, 4, 5]
    expected = Scorer.load().score(real)
    assert [row["stage"] for row in table(outputs["a/psg.edf"])] == expected.stages
    rows = {row["file"].removeprefix(f"{tmp_path}/in/"): row for row in table(first["summary"])}
    assert float(rows["a/psg.edf"]["n2_min"]) == expected.statistics["n2_min"]
    assert (rows["broken.edf"]["status"], len(rows)) == ("failed", 5)

    put(f"{tmp_path}/in", {"broken.edf": night(6), "b/psg.edf": night(7)})
    Location.of(outputs["summary.edf"]).delete()
    second = somnoray_json(*command)
    assert (second["skipped"], len(second["scored"]), len(table(outputs["b/psg.edf"]))) == (2, 5, 7)
    summary = Location.of(second["summary"]).read()
    assert "0 scored, 5 done before" in somnoray(*command).stdout
    assert Location.of(second["summary"]).read() == summary


@pytest.mark.ray
def test_an_s3_prefix_is_scored_and_only_a_changed_file_is_left_to_do(bucket):
    put(f"{bucket}/in", {"a/psg.edf": night(4), "b/psg.edf": night(5)})
    result = somnoray_json("score", f"{bucket}/in", "--out", f"{bucket}/out")
    assert [len(table(row["csv"])) for row in table(result["summary"])] == [4, 5]
    stages = [row["stage"] for row in table(f"{bucket}/out/a/psg.csv")]
    assert stages == Scorer.load().score(night(4)).stages

    put(f"{bucket}/in", {"b/psg.edf": night(6)})
    models, out = ("starter",), Location.of(f"{bucket}/out")
    settings = BatchSettings(models, fingerprint(models), ScoringOptions.of(), ("csv",), out)
    tasks = plan_tasks(settings, find_inputs([Location.of(f"{bucket}/in")]))
    assert [file.uri for file in finished_outcomes(tasks, out)] == [f"{bucket}/in/a/psg.edf"]


@pytest.mark.ray
def test_a_formula_in_a_name_or_label_stays_text_and_other_options_score_again(tmp_path):
    label = "=1+1;@SUM(A1)"
    content = edf(signal(label, noise(60)), signal("C4-M1", noise(60)))
    put(tmp_path / "in", {"night.edf": content, "+2;-3.edf": "no EDF"})
    command = ["score", tmp_path / "in", "--out", tmp_path / "out"]
    somnoray(*command, status=1)
    assert somnoray_json(*command, "--channel", label, status=1)["skipped"] == 0
    failed, scored = table(tmp_path / "out/summary.csv")
    assert scored["channels"] == "'=1+1;'@SUM(A1)"
    assert failed["error"].startswith("'+2;'-3.edf: not an EDF")
    namesake = put(tmp_path / "other", {"night.edf": content}) / "night.edf"
    refused = somnoray("score", namesake, "--out", tmp_path / "out", status=1)
    assert f"holds the stages of {tmp_path}/in/night.edf" in refused.stderr


@given(
    st.sets(
        st.lists(
            st.sampled_from(["a", "A", ".", "_", "/", "_eeg", ".arousals", "summary"]),
            min_size=1,
            max_size=4,
        ).map("".join),
        min_size=1,
    ),
    st.data(),
)
def test_no_two_inputs_share_an_output_and_none_leaves_the_folder(names, data):
    suffixes = st.sets(st.sampled_from([".edf", ".bdf", ".edf.gz"]), min_size=1)
    paths = [name + suffix for name in sorted(names) for suffix in sorted(data.draw(suffixes))]
    stems = output_stems({Location(f"s3://in/{path}"): path for path in paths}, ["summary.csv"])
    files = [kind.file_name(x).casefold() for x in stems.values() for kind in OUTPUT_FILES.values()]
    assert len({"summary.csv", *files}) == 1 + len(paths) * len(OUTPUT_FILES)
    assert not any(file.startswith("/") or ".." in file.split("/") for file in files)


def test_every_format_replaces_its_own_files_and_never_a_user_s(tmp_path):
    put(tmp_path, {"night.edf": night(), "other.edf": night(), "other.xml": "<mine/>"})
    command = ["score", tmp_path / "night.edf", "--out", tmp_path, "--format=json,edf,xml,tsv"]
    (first,) = somnoray_json(*command, "--report")["scored"]
    again = somnoray_json(*command, "--report", tmp_path / "other.edf", status=1)
    assert again["scored"] == [first]
    assert "Somnoray did not write it" in again["failed"][str(tmp_path / "other.edf")]
    assert (tmp_path / "other.xml").read_text() == "<mine/>"
    assert not (tmp_path / "other.csv").exists()


def test_the_report_fits_a_page_and_a_phone_and_markup_stays_text(source, tmp_path, browser):
    label, reference = "<b>x</b>", source / "ucddb002_stage.txt"
    content = (source / "ucddb002.rec").read_bytes()
    at = [content[256 + 16 * n :][:16].strip() for n in range(32)].index(b"C3A2")
    file = put(tmp_path, {f"{MARKUP}.edf": patched(content, at, label=label)}) / f"{MARKUP}.edf"
    options = ["--report", "--channel", label, "--reference", reference, "--out", tmp_path]
    (scored,) = somnoray_json("score", file, *options)["scored"]
    page = browser.new_page(viewport={"width": 360, "height": 700})
    page.goto(Path(scored["html"]).as_uri())
    assert page.inner_text("h1") == file.name
    assert f"Spectrogram of {label}" in page.inner_text("main")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert page.pdf(format="A4").count(b"/Type /Page\n") == 1
    names = ["W", "REM", "N1", "N2", "N3", "N3"]
    codes = zip(map(int, reference.read_text().split()), table(scored["csv"]), strict=False)
    kappa = cohen_kappa_score(
        *zip(*((names[x], row["stage"]) for x, row in codes if x < 6), strict=True)
    )
    assert float(page.inner_text("#kappa")) == pytest.approx(kappa, abs=6e-4)
