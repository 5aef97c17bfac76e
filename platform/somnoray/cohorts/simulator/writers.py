"""Encodes simulated nights in the formats that cohorts come in."""

import datetime
import io
import itertools
import math
from xml.etree import ElementTree

import edfio
import numpy as np

from somnoray.cohorts.declaration import SimulatedChannel, StageCodes
from somnoray.recordings.recording import SIMULATOR_MARK, Recording
from somnoray.recordings.scoring import EPOCH_SECONDS, Scoring, Stage
from somnoray.recordings.units import standardise_unit

_LIGHTS_OFF = datetime.time(22, 30)
_NSRR_STAGES = {"0": "Wake", "5": "REM sleep", **{n: f"Stage {n} sleep" for n in "1234"}}
_NSRR_EVENTS = {
    "arousal": ("Arousals|Arousals", "Arousal"),
    "obstructive_apnea": ("Respiratory|Respiratory", "Obstructive apnea"),
    "central_apnea": ("Respiratory|Respiratory", "Central apnea"),
    "hypopnea": ("Respiratory|Respiratory", "Hypopnea"),
    "desaturation": ("Respiratory|Respiratory", "SpO2 desaturation"),
}


def encode_edf(recording: Recording, layouts: dict[str, SimulatedChannel]) -> bytes:
    signals = []
    for name, layout in layouts.items():
        _, factor = standardise_unit(layout.unit)
        values = recording.channels[name].samples.astype(np.float64) / factor
        reach = math.floor(np.abs(values).max()) + 1
        signals.append(
            edfio.EdfSignal(
                values,
                layout.rate,
                label=layout.label,
                physical_dimension=layout.unit,
                physical_range=(-reach, reach),
            )
        )
    equipment = edfio.Recording(equipment_code=SIMULATOR_MARK)
    content = io.BytesIO()
    edfio.Edf(signals, recording=equipment, starttime=_LIGHTS_OFF).write(content)
    return content.getvalue()


def encode_stage_list(scoring: Scoring, codes: StageCodes) -> bytes:
    return "".join(f"{code}\n" for code in _coded(scoring, codes)).encode()


def encode_nsrr_xml(scoring: Scoring, codes: StageCodes) -> bytes:
    root = ElementTree.Element("PSGAnnotation")
    ElementTree.SubElement(root, "EpochLength").text = str(EPOCH_SECONDS)
    events = ElementTree.SubElement(root, "ScoredEvents")

    def add(kind: str, concept: str, start: float, duration: float, **more: str) -> None:
        element = ElementTree.SubElement(events, "ScoredEvent")
        fields = {"EventType": kind, "EventConcept": concept}
        fields |= {"Start": f"{start:.1f}", "Duration": f"{duration:.1f}", **more}
        for name, text in fields.items():
            ElementTree.SubElement(element, name).text = text

    clock = f"01.01.85 {_LIGHTS_OFF:%H.%M.%S}"
    add("", "Recording Start Time", 0, len(scoring.stages) * EPOCH_SECONDS, ClockTime=clock)
    for event in scoring.events:
        kind, description = _NSRR_EVENTS[event.kind]
        add(kind, f"{description}|{event.label}", event.onset, event.duration)
    start = scoring.onset
    for code, run in itertools.groupby(_coded(scoring, codes)):
        duration = len(list(run)) * EPOCH_SECONDS
        add("Stages|Stages", f"{_NSRR_STAGES.get(code, 'Stage')}|{code}", start, duration)
        start += duration
    ElementTree.indent(root, space="")
    return bytes(ElementTree.tostring(root, encoding="UTF-8", xml_declaration=True))


def _coded(scoring: Scoring, codes: StageCodes) -> list[str]:
    """Where a stage has several codes, as R&K's 3 and 4, long bouts work through them."""
    coded = []
    for stage, bout in itertools.groupby(scoring.stages):
        choices = getattr(codes, Stage(stage).name)
        coded += [choices[min(at // 8, len(choices) - 1)] for at, _ in enumerate(bout)]
    return coded
