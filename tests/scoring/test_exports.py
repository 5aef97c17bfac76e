import datetime
import json
from xml.etree import ElementTree

import edfio
import mne
import numpy as np
import onnxruntime
import pandas
import pytest
import yasa
from hypothesis import given
from hypothesis import strategies as st

from somnoray import Hypnogram, Scorer, SomnorayError
from somnoray.common.storage import Location
from somnoray.data.cohorts.inspect_file import read_any_scoring
from somnoray.data.recordings.clock import Clock
from somnoray.data.recordings.reading_options import ReadingOptions
from somnoray.data.recordings.signal_formats.open_signals import open_signals
from somnoray.data.recordings.sleep_statistics import sleep_statistics
from somnoray.scoring.bundle import Bundle
from somnoray.scoring.channel_choice import read_inputs
from somnoray.scoring.named_models import locate_bundle
from support.commands import somnoray
from support.files import night as recording

NAMES = ["W", "N1", "N2", "N3", "REM", "?"]
STAGES = ["W", "W", "N1", "N2", "?", "N2", "N3", "N3", "REM", "REM", "W"]
EDF_TEXTS = [
    f"Sleep stage {x}" for x in ["W", "W", "N1", "N2", "?", "N2", "N3", "N3", "R", "R", "W"]
]


def hypnogram(stages=STAGES, resolution=30, arousals=((95.5, 4.2),), confidence=0.8):
    rows = np.full((len(stages), 5), np.nan, np.float32)
    for row, stage, probability in zip(
        rows, stages, np.resize(confidence, len(stages)), strict=True
    ):
        if stage != "?":
            row[:] = (1 - probability) / 4
            row[NAMES.index(stage)] = probability
    quality = tuple("flat" if stage == "?" else "good" for stage in stages)
    return Hypnogram(rows, resolution, quality, arousals, ("C3",), (), Clock(22.5 * 3600))


def step_by_step(marks, resolution):
    return [text for _, duration, text in marks for _ in range(round(duration / resolution))]


@pytest.mark.parametrize("resolution", [30, 5])
def test_edf_annotations_read_back_in_mne_and_edfio(tmp_path, resolution):
    hypnogram(STAGES * 6, resolution).save(file := tmp_path / "night.edf")
    by_mne, by_edfio = mne.read_annotations(file), edfio.read_edf(file)
    assert by_edfio.starttime == datetime.time(22, 30)
    for marks in (
        [(x["onset"], x["duration"], x["description"]) for x in by_mne],
        by_edfio.annotations,
    ):
        assert [tuple(x) for x in marks if "arousal" in x[2]] == [(95.5, 4.2, "EEG arousal")]
        assert step_by_step([x for x in marks if "stage" in x[2]], resolution) == EDF_TEXTS * 6


def test_mne_cuts_the_annotations_into_epochs():
    raw = mne.io.RawArray(np.zeros((1, 3300)), mne.create_info(1, 10), verbose=False)
    raw.set_annotations(hypnogram().to_mne())
    codes = {text: at for at, text in enumerate(set(EDF_TEXTS))}
    events, _ = mne.events_from_annotations(raw, codes, chunk_duration=30, verbose=False)
    assert events[:, 2].tolist() == [codes[text] for text in EDF_TEXTS]
    assert events[:, 0].tolist() == list(range(0, 3300, 300))


def test_the_xml_has_the_nsrr_s_layout_and_codes(tmp_path):
    hypnogram().save(tmp_path / "night.xml")
    events = ElementTree.parse(tmp_path / "night.xml").findall("ScoredEvents/ScoredEvent")
    stages = [
        (None, float(x.findtext("Duration")), x.findtext("EventConcept")[-1])
        for x in events
        if x.findtext("EventType") == "Stages|Stages"
    ]
    assert "".join(step_by_step(stages, 30)) == "00129233550"
    assert events[0].findtext("ClockTime").endswith("22.30.00")


def test_tables_and_json_read_back(tmp_path):
    for suffix in ("csv", "tsv", "json"):
        hypnogram().save(tmp_path / f"night.{suffix}")
    events = pandas.read_csv(tmp_path / "night.tsv", sep="\t", na_values="n/a")
    assert list(events.columns[:3]) == ["onset", "duration", "trial_type"]
    assert events.onset.is_monotonic_increasing
    assert events[events.duration == 30].trial_type.fillna("?").tolist() == STAGES
    assert pandas.read_csv(tmp_path / "night.csv").stage.tolist() == STAGES
    content = json.loads((tmp_path / "night.json").read_text())
    assert content["stages"] == STAGES
    assert content["probabilities"][3:5] == [[0.05, 0.05, 0.8, 0.05, 0.05], None]


@pytest.mark.parametrize("suffix", ["csv", "json", "edf", "xml", "tsv"])
@given(stages=st.lists(st.sampled_from(NAMES), min_size=4, max_size=40))
def test_somnoray_reads_each_of_its_exports(tmp_path_factory, suffix, stages):
    night = hypnogram(["N2", *stages], arousals=None if suffix == "csv" else ((40.5, 3),))
    night.save(file := tmp_path_factory.getbasetemp() / f"export.{suffix}")
    scoring = read_any_scoring(Location.of(file), ReadingOptions())
    assert [NAMES[x] for x in scoring.stages_on_grid(0, len(stages) + 1)] == night.stages
    assert sleep_statistics(scoring) == night.statistics


def test_statistics_are_yasa_s_at_any_resolution():
    stages = [x for x in STAGES if x != "?"]
    expected = yasa.Hypnogram(stages).sleep_statistics()
    for night in (hypnogram(stages), hypnogram(np.repeat(stages, 6).tolist(), 5)):
        ours = [
            night.statistics[x] for x in ("total_sleep_time_min", "sleep_latency_min", "n3_min")
        ]
        assert ours == [expected["TST"], expected["SOL"], expected["N3"]]


def test_the_most_uncertain_stretch_is_listed_first_and_a_gap_separates_two():
    night = hypnogram(confidence=[0.9, 0.55, 0.9, 0.9, 0.9, 0.4, 0.9, 0.4, 0.5, 0.9, 0.9])
    assert [(x.onset, x.duration) for x in night.uncertain] == [(150, 120), (30, 30)]
    assert (night.uncertain[0].stages[0], night.uncertain[0].confidence) == ("N3", 0.55)
    assert len(hypnogram(["W", "?", "W"], confidence=0.4).uncertain) == 2


@pytest.mark.parametrize(
    ("suffix", "content"),
    [("edf", recording()), ("xml", b"<PSGAnnotation/>"), ("tsv", b"onset\tduration\ttrial_type\n")],
    ids=["recording", "xml", "tsv"],
)
def test_saving_replaces_only_what_it_wrote(tmp_path, suffix, content):
    (theirs := tmp_path / f"night.{suffix}").write_bytes(content)
    with pytest.raises(SomnorayError, match="did not write it"):
        hypnogram().save(theirs)
    assert theirs.read_bytes() == content
    hypnogram(["W"]).save(ours := tmp_path / "scored" / theirs.name)
    first = ours.read_bytes()
    hypnogram().save(ours)
    assert ours.read_bytes() != first


def test_saving_refuses_an_unknown_suffix(tmp_path):
    with pytest.raises(SomnorayError, match=r"'jsn' is no format. Did you mean 'json'"):
        hypnogram().save(tmp_path / "night.jsn")


def test_onnxruntime_gives_the_starter_s_probabilities(tmp_path):
    somnoray("export-onnx", "starter", tmp_path / "starter.onnx", "--epochs", 40)
    description, content = Bundle.load(locate_bundle(None)).description, recording(40)
    with open_signals(content) as source:
        signals, (choice,) = read_inputs(source, description, (), {})
    view = description.view.of(signals, choice.names, 0, np.arange(40)).inputs
    (found,) = onnxruntime.InferenceSession(tmp_path / "starter.onnx").run(None, {"view": view})
    np.testing.assert_allclose(found, Scorer.load().score(content).probabilities, atol=1e-4)
    assert b"site-packages" not in (tmp_path / "starter.onnx").read_bytes()
