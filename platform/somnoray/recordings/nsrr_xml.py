"""Reads the XML annotations of the National Sleep Research Resource."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from somnoray.errors import SomnorayError
from somnoray.recordings.events import event_kind
from somnoray.recordings.scoring import EPOCH_SECONDS, MAX_SECONDS, Event, Scoring, Stage, Stages
from somnoray.recordings.stage_codes import translate_codes
from somnoray.text import decode_text

_GRID_SLACK_SECONDS = 0.5


@dataclass(frozen=True)
class _Run:
    code: str
    start: float
    duration: float


def read_nsrr_xml(content: bytes, meanings: Mapping[str, Stage], origin: str) -> Scoring:
    root = _parse(content, origin)
    if _text(root, "EpochLength") and _seconds(root, "EpochLength", origin) != EPOCH_SECONDS:
        raise SomnorayError(
            f"{origin}: EpochLength is {_text(root, 'EpochLength')} s, and only "
            f"{EPOCH_SECONDS} s epochs can be read. Export the scoring with those."
        )
    runs, events, notes = [], [], []
    for number, element in enumerate(root.iterfind(".//{*}ScoredEvent"), start=1):
        concept = _text(element, "EventConcept")
        name = concept.rpartition("|")[2]
        is_stage = _text(element, "EventType").casefold().startswith("stages")
        if concept.casefold() == "recording start time":
            continue
        where = f"{origin}, ScoredEvent {number} ({concept:.60})"
        try:
            start, duration = (
                _seconds(element, "Start", where),
                _seconds(element, "Duration", where),
            )
        except SomnorayError as error:
            if is_stage:
                raise
            notes.append(f"An event was left out. {error}")
            continue
        if is_stage:
            runs.append(_Run(name, start, duration))
        else:
            events.append(Event(event_kind(name), start, duration, name))
    run_stages, warnings = translate_codes([run.code for run in runs], meanings, origin)
    stages, onset = _lay_on_grid(runs, run_stages, origin)
    events.sort(key=lambda event: event.onset)
    return Scoring(stages, onset, tuple(events), (*warnings, *notes[:10]))


def _parse(content: bytes, origin: str) -> Element:
    try:
        root = fromstring(decode_text(content).strip(" \t\r\n\x00\x1a\ufeff"))
    except DefusedXmlException:
        raise SomnorayError(f"{origin}: declares XML entities, which are refused.") from None
    except ParseError as error:
        raise SomnorayError(f"{origin}: not valid XML ({error}). Download it again.") from None
    if root.tag.rpartition("}")[2] != "PSGAnnotation":
        raise SomnorayError(
            f"{origin}: the root element is <{root.tag}>, not <PSGAnnotation>. "
            "Use the files in annotations-events-nsrr."
        )
    return root


def _text(parent: Element, name: str) -> str:
    return " ".join((parent.findtext(f"{{*}}{name}") or "").split())


def _seconds(parent: Element, name: str, where: str) -> float:
    text = _text(parent, name)
    try:
        seconds = float(text.replace(",", "."))
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds <= MAX_SECONDS:
        raise SomnorayError(
            f"{where}: {name} is '{text:.40}', not 0 to {MAX_SECONDS} seconds. Correct it."
        )
    return seconds


def _lay_on_grid(runs: list[_Run], run_stages: Stages, origin: str) -> tuple[Stages, float]:
    """Places each run by its time, on the grid of epochs that the earliest one sets."""
    onset = min(run.start for run in runs) % EPOCH_SECONDS
    end = max(run.start + run.duration for run in runs)
    stages = np.full(_whole_epochs(end - onset), Stage.UNSCORED, np.int8)
    for run, stage in zip(runs, run_stages, strict=True):
        first = round((run.start - onset) / EPOCH_SECONDS)
        if abs(run.start - onset - first * EPOCH_SECONDS) > _GRID_SLACK_SECONDS:
            raise SomnorayError(
                f"{origin}: a stage has Start {run.start:g} s, which is off the grid of "
                f"{EPOCH_SECONDS} s epochs from {onset:g} s. Correct it."
            )
        covered = stages[first : first + _whole_epochs(run.duration)]
        if stage == Stage.UNSCORED:
            continue
        if ((covered != Stage.UNSCORED) & (covered != stage)).any():
            raise SomnorayError(
                f"{origin}: the stage with Start {run.start:g} s overlaps another. Remove one."
            )
        covered[:] = stage
    return stages, onset


def _whole_epochs(seconds: float) -> int:
    return int((seconds + _GRID_SLACK_SECONDS) // EPOCH_SECONDS)
