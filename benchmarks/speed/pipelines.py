"""Ingest, through Ray Data."""

import os
import shutil
import statistics
from pathlib import Path
from xml.etree import ElementTree

import mne
import numpy as np

from somnoray.cluster.ray_cluster import RayCluster
from somnoray.cluster.startup import RayConnection
from somnoray.experiments.pipeline import Pipeline
from somnoray.experiments.planner import Locations
from somnoray.experiments.runs.run_plan import RunPlan
from somnoray.experiments.spec.checked_experiment import Experiment
from speed.timing import (
    CORES,
    EEG,
    Times,
    seconds,
    simulated_night,
)
from support.experiments import load_experiment

_NIGHTS, _TIMED_WITH_MNE = 200, 10


def ingest(folder: Path) -> Times:
    """Both prepare one EEG and its stages; only ours also stores the night's other channels.

    The serial script is timed on a few nights.
    """
    night, source = simulated_night(folder), folder / "many"
    (scoring,) = (folder / "8h").rglob("*-nsrr.xml")
    source.mkdir()
    for number in range(1, _NIGHTS + 1):
        # One signal under many names; its own last event keeps each from being left out as a copy.
        os.link(night, source / f"mesa-sleep-{number:04d}.edf")
        event = f"<EventConcept>Arousal</EventConcept><Start>{number}</Start><Duration>3</Duration>"
        closing = "</ScoredEvents>"
        text = scoring.read_text().replace(closing, f"<ScoredEvent>{event}</ScoredEvent>{closing}")
        (source / f"mesa-sleep-{number:04d}-nsrr.xml").write_text(text)

    def with_ray() -> None:
        with RayConnection(CORES):
            experiment = load_experiment("utime/shhs1", cohort="mesa")
            plan = _prepared(experiment, Locations.of(folder / "store", source, folder / "runs"))
            assert len(plan.view_tasks) == _NIGHTS

    def with_mne() -> None:
        raw = mne.io.read_raw_edf(night, include=[EEG], preload=True, verbose="error")
        signal = raw.resample(100, verbose="error").get_data()[0]
        lower, median, upper = np.percentile(signal, [25, 50, 75])
        np.save(folder / "view.npy", np.float32((signal - median) / (upper - lower)))
        stages: list[int] = []
        for scored in ElementTree.parse(scoring).iter("ScoredEvent"):
            if scored.findtext("EventType") == "Stages|Stages":
                code = int(scored.findtext("EventConcept", "").rpartition("|")[2])
                stages += [code] * round(float(scored.findtext("Duration", "")) / 30)
        np.save(folder / "stages.npy", np.int8(stages))

    each = statistics.median(seconds(with_mne) for _ in range(_TIMED_WITH_MNE))
    times = Times(seconds(with_ray), each * _NIGHTS, "Ours stores all 12 channels")
    shutil.rmtree(folder / "store")
    return times


def _prepared(experiment: Experiment, locations: Locations) -> RunPlan:
    pipeline = Pipeline(locations, RayCluster())
    pipeline.ingest([experiment])
    pipeline.prepare(plan := pipeline.planner.plan_run(experiment))
    return plan
