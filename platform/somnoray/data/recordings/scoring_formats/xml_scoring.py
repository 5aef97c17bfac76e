"""The two kinds of XML that the National Sleep Research Resource hands out."""

from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from somnoray.common.errors import SomnorayError
from somnoray.common.text import decimal
from somnoray.data.recordings.input_limits import MAX_SECONDS
from somnoray.data.recordings.reading_options import ReadingOptions
from somnoray.data.recordings.scoring_formats.annotations import assemble, read_events
from somnoray.data.recordings.scoring_formats.parsed_scoring import ParsedScoring
from somnoray.data.recordings.stage_codes import RK, NoStagesError
from somnoray.data.recordings.stages import EPOCH_SECONDS, Mark

_NSRR, _PROFUSION = "psgannotation", "cmpstudyconfig"
_MAX_WARNINGS = 10


def read_xml(text: str, reading: ReadingOptions, origin: str) -> ParsedScoring:
    root = _parse(text, origin)
    if _text(root, "EpochLength") and _seconds(root, "EpochLength", origin) != EPOCH_SECONDS:
        raise SomnorayError(
            f"{origin}: EpochLength is {_text(root, 'EpochLength')} s, and only "
            f"{EPOCH_SECONDS} s epochs can be read. Export the scoring with those."
        )
    reading = reading.changed(codes=reading.codes or RK)
    marks, notes = _marks(root, origin)
    if root.tag == _NSRR:
        return assemble(marks, reading, origin).warned(*notes)
    labels = [(stage.text or "").strip() for stage in root.iter("sleepstage")]
    events = read_events(marks, reading)
    return ParsedScoring.of_list(labels, reading, origin, *events).warned(*notes)


def _marks(root: Element, origin: str) -> tuple[list[Mark], list[str]]:
    marks, notes = [], []
    for number, element in enumerate(root.iter("scoredevent"), start=1):
        concept = _text(element, "EventConcept") or _text(element, "Name")
        label = concept.rpartition("|")[2].strip()
        is_stage = _text(element, "EventType").casefold().startswith("stages")
        if concept.casefold() == "recording start time":
            continue
        where = f"{origin}, ScoredEvent {number}"
        try:
            start, duration = (_seconds(element, name, where) for name in ("Start", "Duration"))
        except SomnorayError as error:
            if is_stage:
                raise
            notes.append(f"An event was left out. {error}")
        else:
            marks.append(Mark(label, start, duration, is_stage))
    return marks, notes[:_MAX_WARNINGS]


def _parse(text: str, origin: str) -> Element:
    try:
        root: Element = fromstring(text)
    except DefusedXmlException:
        raise SomnorayError(
            f"{origin}: declares XML entities, which are refused. Remove its DOCTYPE."
        ) from None
    except ParseError as error:
        raise SomnorayError(f"{origin}: not valid XML ({error}). Copy it again.") from None
    root_tag = root.tag
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
    if root.tag not in (_NSRR, _PROFUSION):
        raise NoStagesError.of(
            origin, f": its root is <{root_tag:.40}>, not <PSGAnnotation> or <CMPStudyConfig>"
        )
    return root


def _text(parent: Element, name: str) -> str:
    return " ".join((parent.findtext(name.lower()) or "").split())


def _seconds(parent: Element, name: str, where: str) -> float:
    text = _text(parent, name)
    seconds = decimal(text)
    if not 0 <= seconds <= MAX_SECONDS:
        raise SomnorayError(
            f"{where}: {name} is '{text:.40}', not 0 to {MAX_SECONDS} seconds. Correct it."
        )
    return seconds
