"""Reads a text file with one stage code a line, from the start of the signal."""

import re
from collections.abc import Mapping

from somnoray.recordings.scoring import Scoring, Stage
from somnoray.recordings.stage_codes import code_key, translate_codes
from somnoray.text import decode_text

# What spreadsheets and old editors leave around a value.
_PADDING = " \t\"',;\xa0\x00\x1a\ufeff"
_TITLE_WORD = re.compile(r"^#|^sep=|stag|stad|hypno|scor|label|code|epoch", re.IGNORECASE)


def read_stage_list(content: bytes, meanings: Mapping[str, Stage], origin: str) -> Scoring:
    lines = [line.strip(_PADDING) for line in decode_text(content).splitlines()]
    lines = [line for line in lines if line]
    first = next((at for at, line in enumerate(lines) if not _is_title(line, meanings)), 0)
    stages, warnings = translate_codes(lines[first:], meanings, origin)
    if first:
        warnings = (f"Skipped {first} title line(s) above the first stage.", *warnings)
    return Scoring(stages, warnings=warnings)


def _is_title(line: str, meanings: Mapping[str, Stage]) -> bool:
    """Taking an odd code for a title would shift every later stage, so short ones never are."""
    if code_key(line) in meanings:
        return False
    return bool(_TITLE_WORD.search(line)) or len(line.split()) > 1
