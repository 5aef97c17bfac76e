"""Ingest and training, through Ray Data."""

import os
import shutil
import statistics
from pathlib import Path
from xml.etree import ElementTree

import mne
import numpy as np
import psutil

from somnoray.cluster.ray_cluster import RayCluster
from somnoray.cluster.startup import RayConnection
from somnoray.cluster.window_stream import stream_spans
from somnoray.experiments.pipeline import Pipeline
from somnoray.experiments.planner import Locations
from somnoray.experiments.runs.fold_job import FoldJob
from somnoray.experiments.runs.run_plan import RunPlan
from somnoray.experiments.spec.checked_experiment import Experiment
from somnoray.training.data_loader import BatchLoader
from somnoray.training.train_step import TrainStep
from speed.timing import (
    CORES,
    EEG,
    Times,
    seconds,
    side_by_side,
    simulated_night,
)
from support.commands import somnoray
from support.experiments import ALONE, load_experiment
from support.servers import s3_server

_NIGHTS, _TIMED_WITH_MNE = 200, 10
_STEPS = 20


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
    times = Times(seconds(with_ray), each * _NIGHTS)
    shutil.rmtree(folder / "store")
    return times


def training_from_s3(folder: Path) -> Times:
    somnoray("simulate", "svuh-ucd", folder / "few", "--nights", 6, "--hours", 2)
    changes = {"split": {"test": 0.2, "validation": 0}, "training.phases.0.steps": _STEPS}
    experiment = load_experiment("utime/svuh-ucd", overrides=changes)
    (folder / "s3").mkdir()
    with s3_server(folder / "s3") as endpoint:
        os.environ["AWS_ENDPOINT_URL"] = endpoint
        with RayConnection(CORES):
            locations = Locations.of("s3://psg/store", folder / "few", folder / "runs")
            return _fed(FoldJob.of(_prepared(experiment, locations), 0))


def _prepared(experiment: Experiment, locations: Locations) -> RunPlan:
    pipeline = Pipeline(locations, RayCluster())
    pipeline.ingest([experiment])
    pipeline.prepare(plan := pipeline.planner.plan_run(experiment))
    return plan


def _fed(work: FoldJob) -> Times:
    (phase,), model = work.spec.training.phases, work.spec.model.build(work.description.epoch_shape)
    learner = TrainStep(model, phase, work.spec.training.precision, ALONE)
    feed = BatchLoader(work.train, phase, model, ALONE, stream_spans)
    in_memory = list(feed.batches([0]))
    times = side_by_side(
        lambda: [learner.step(batch) for batch in feed.batches([0])],
        lambda: [learner.step(batch) for batch in in_memory],
        rounds=1,
    )
    feed.steps, before = 200, _busy_seconds()
    windows = sum(len(batch.inputs) for batch in feed.batches([1]))
    rate = windows / (_busy_seconds() - before)
    return Times(times.ours, times.baseline, f"{_STEPS} steps; alone, {rate:.0f} windows/s a core")


def _busy_seconds() -> float:
    """Of every process, the S3 server's too."""
    times = psutil.cpu_times()
    return times.user + times.nice + times.system
