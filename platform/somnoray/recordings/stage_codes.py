"""Translates a cohort's stage codes."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from somnoray.errors import SomnorayError, listed
from somnoray.recordings.scoring import Stage, Stages

_WHOLE_NUMBER = re.compile(r"\+?(-?\d{1,9})([.,]0*)?")


def code_key(code: str) -> str:
    """What the spellings of one code have in common: `2`, `02` and `2,0`, or `REM` and `rem`."""
    plain = code.strip().casefold()
    number = _WHOLE_NUMBER.fullmatch(plain)
    return str(int(number[1])) if number else plain


def translate_codes(
    codes: Sequence[str], meanings: Mapping[str, Stage], origin: str
) -> tuple[Stages, tuple[str, ...]]:
    """The stage of each code, and warnings. An unknown code is unscored, never guessed."""
    keys = [code_key(code) for code in codes]
    unknown = Counter(key for key in keys if key not in meanings)
    names = listed(f"'{key:.20}' ({count}×)" for key, count in unknown.most_common())
    if not keys:
        raise SomnorayError(f"{origin}: holds no sleep stages. Check that it is the scoring file.")
    if unknown.total() > len(keys) / 2:
        raise SomnorayError(
            f"{origin}: most stage codes are unknown: {names}. Expected {', '.join(meanings)}. "
            "Check the cohort, or list the codes under `stages` in its declaration."
        )
    stages = np.array([meanings.get(key, Stage.UNSCORED) for key in keys], np.int8)
    return stages, (f"Unknown stage codes were left unscored: {names}.",) if unknown else ()
