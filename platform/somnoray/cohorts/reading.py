"""Reads one record of a cohort, with its scoring fitted to its signal."""

from dataclasses import replace

import numpy as np

from somnoray.cohorts.declaration import Cohort
from somnoray.cohorts.discovery import Record
from somnoray.errors import SomnorayError
from somnoray.recordings.edf import EdfFile
from somnoray.recordings.montage import read_montage
from somnoray.recordings.nsrr_xml import read_nsrr_xml
from somnoray.recordings.quality import cut_epochs, whole_epochs
from somnoray.recordings.recording import Recording
from somnoray.recordings.scoring import Scoring, Stage
from somnoray.recordings.stage_list import read_stage_list

MAX_SCORING_BYTES = 32 * 2**20
# A list of stages has no times, so only its length can show that it belongs to the signal.
LENGTH_TOLERANCE_EPOCHS = 10
_SCORING_READERS = {"stage-list": read_stage_list, "nsrr-xml": read_nsrr_xml}


def read_record(cohort: Cohort, record: Record) -> tuple[Recording, Scoring]:
    content = record.scoring_file.read(limit=MAX_SCORING_BYTES)
    read_scoring = _SCORING_READERS[cohort.scoring.format]
    scoring = read_scoring(content, cohort.stages.meanings(), record.scoring_file.name)
    with record.signal_file.open() as file:
        signals = EdfFile(file, record.signal_file.name)
        recording = read_montage(signals, cohort.spellings(), [cohort.usual_eeg])
    scoring = _fit_to_signal(scoring, recording, record, cohort.scoring.format == "stage-list")
    if (scoring.stages == Stage.UNSCORED).all():
        raise SomnorayError(
            f"{record.scoring_file.name}: no scored epoch lies within the "
            f"{recording.duration:g} s of signal. Check that the two files belong together."
        )
    return recording, scoring


def _fit_to_signal(
    scoring: Scoring, recording: Recording, record: Record, placed_by_count: bool
) -> Scoring:
    labelled, recorded = len(scoring.stages), whole_epochs(recording.duration - scoring.onset)
    lengths = f"The scoring has {labelled} epochs and the signal {recorded}"
    if placed_by_count and abs(labelled - recorded) > LENGTH_TOLERANCE_EPOCHS:
        raise SomnorayError(
            f"{record.scoring_file.name}: {lengths}; they may differ by {LENGTH_TOLERANCE_EPOCHS}. "
            f"Check that it and {record.signal_file.name} are whole and belong together."
        )
    stages = scoring.stages[:recorded].copy()
    warnings = list(scoring.warnings)
    if labelled != recorded:
        warnings.append(f"{lengths}; the first {len(stages)} were kept.")
    channel = next(iter(recording.channels.values()))
    epochs = cut_epochs(channel, scoring.onset, np.arange(len(stages)))
    stages[np.array([np.isnan(epoch).any() for epoch in epochs], bool)] = Stage.UNSCORED
    return replace(scoring, stages=stages, warnings=tuple(warnings))
