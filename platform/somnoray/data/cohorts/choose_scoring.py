"""Reads scoring files, and chooses among those that lie beside a recording."""

import posixpath
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from somnoray.common.errors import SomnorayError, StorageError, short_list, skipping_bad_files
from somnoray.common.shipped_yaml import COHORTS
from somnoray.common.storage import Location
from somnoray.common.text import decode_text
from somnoray.data.cohorts.declaration import Cohort
from somnoray.data.cohorts.file_patterns import match_files
from somnoray.data.recordings.input_limits import MAX_SCORING_BYTES
from somnoray.data.recordings.reading_options import ReadingOptions
from somnoray.data.recordings.scoring_formats.detect_format import parse_scoring
from somnoray.data.recordings.scoring_formats.json_scoring import parse_json
from somnoray.data.recordings.scoring_formats.parsed_scoring import ParsedScoring
from somnoray.data.recordings.stage_codes import (
    AmbiguousCodesError,
    NoStagesError,
    StageCodes,
    named_stage,
)
from somnoray.data.recordings.stages import Stage


def read_scoring_file(
    file: Location, reading: ReadingOptions, legend: Location | None = None, **context: Any
) -> ParsedScoring:
    """Reads one scoring file.

    Ambiguous stage numbers are resolved by a BIDS `legend`, or else by the shipped cohort whose
    file names fit this one.
    """
    content = file.read(limit=MAX_SCORING_BYTES)
    try:
        return parse_scoring(content, file.name, reading, **context)
    except AmbiguousCodesError:
        if legend and (codes := _legend_codes(legend)):
            return parse_scoring(content, file.name, reading.changed(codes=codes), **context)
        if not (cohort := _cohort_named_in(file.name)):
            raise
    parsed = parse_scoring(content, file.name, reading.changed(codes=cohort.reading.codes))
    return parsed.warned(f"By the file's name, the stage codes of {cohort.name} were used.")


def choose_scoring(
    files: Sequence[Location], reading: ReadingOptions, legend: Location | None, **context: Any
) -> tuple[ParsedScoring, str]:
    """The best of a recording's scoring files, and its name. All must agree on the stages."""
    readable, faults, without_stages = {}, [], []
    for file in files:
        try:
            readable[_unique_name(file, files)] = read_scoring_file(
                file, reading, legend, **context
            )
        except StorageError:
            raise
        except NoStagesError as error:
            without_stages.append(error)
        except SomnorayError as error:
            faults.append(error)
    if not readable:
        raise (faults or without_stages)[0]
    # Events count for more than a last few epochs, but not for more than part of the night.
    min_epochs = (
        max(len(_scored(parsed)) for parsed in readable.values()) - reading.length_tolerance
    )
    complete = {
        name: parsed for name, parsed in readable.items() if len(_scored(parsed)) >= min_epochs
    }
    name, chosen = max(complete.items(), key=lambda item: len(item[1].scoring.events))
    if not all(_agree(chosen, other) for other in readable.values()):
        pattern = f"{name.rpartition('/')[0]}/*" if "/" in name else f"*{name[-6:]}"
        raise SomnorayError(
            f"{short_list(readable)} hold different stages. Choose with --scoring PATTERN, such as "
            f"'{pattern}' (in a spec, data.reading.scoring)."
        )
    return chosen.warned(
        *(f"{name} was used, and not another file. {fault}" for fault in faults)
    ), name


def _unique_name(file: Location, files: Sequence[Location]) -> str:
    """The file's name, with its folders if another scorer's file has the same name."""
    namesakes = [other.uri for other in files if other.name == file.name]
    if len(namesakes) == 1:
        return file.name
    return posixpath.relpath(f"/{file.uri}", posixpath.commonpath([f"/{uri}" for uri in namesakes]))


def _scored(parsed: ParsedScoring) -> list[int]:
    return [stage for stage in parsed.scoring.stages.tolist() if stage != Stage.UNSCORED]


def _agree(first: ParsedScoring, second: ParsedScoring) -> bool:
    return all(
        stage == other for stage, other in zip(_scored(first), _scored(second), strict=False)
    )


def _legend_codes(legend: Location) -> StageCodes | None:
    with skipping_bad_files(), suppress(AttributeError):
        columns = parse_json(decode_text(legend.read(limit=MAX_SCORING_BYTES)), legend.name)
        for column in columns.values():
            codes: dict[str, list[str]] = {}
            for code, name in column.get("Levels", {}).items():
                if (stage := named_stage(str(name))) not in (None, Stage.UNSCORED):
                    codes.setdefault(Stage(stage).name, []).append(code)
            if len(codes) >= 3:
                return StageCodes.parse(codes, legend.name)
    return None


def _cohort_named_in(file_name: str) -> Cohort | None:
    cohorts = map(Cohort.load, COHORTS.names())
    return next(
        (cohort for cohort in cohorts if cohort.reading.codes and match_files(cohort, [file_name])),
        None,
    )
