"""Reads the person and the night's number from the names in a path."""

import re

_COMMON_NAME = re.compile(r"data|raw|(edf|psg|i?eeg|signal|recording)s?", re.IGNORECASE)
_SLEEP_EDF_PERSON = re.compile(r"(SC4|ST7)\d\d(?=\d[A-Z]0$)")
_NIGHT = re.compile(r"(?<![a-z])(?:night|nuit|nacht|visit|session|ses)[-_ ]?(\d{1,9})", re.I)
_OTHER_NIGHT = re.compile(r"(?<![a-z])(?:run|day|n|v)[-_ ]?\d+$|(?<=\d[-_ ])psg\d$", re.IGNORECASE)
_DATE = re.compile(r"(?<!\d)(?:19|20)\d\d([-_.]?)(?:0[1-9]|1[0-2])\1(?:[0-2]\d|3[01])(?!\d)")


def is_common_name(name: str) -> bool:
    """Whether a name is generic, such as `psg` or `data`, and so identifies nobody."""
    return bool(_COMMON_NAME.fullmatch(name))


def nights_in(path: str) -> set[int]:
    """The night numbers in a path, such as 2 for `visit-2`."""
    return set(map(int, _NIGHT.findall(path)))


def person_in(parts: list[str]) -> str:
    """The person: a path's parts without nights, dates and generic names. It may be empty."""
    if match := _SLEEP_EDF_PERSON.match(parts[-1]):
        return match.group()
    names = [part for part in parts if not is_common_name(part)]
    names = [_without(_NIGHT, part) for part in names[:-1]] + [
        _without(_OTHER_NIGHT, _without(_NIGHT, part)) for part in names[-1:]
    ]
    undated = [_without(_DATE, part) for part in names]
    # With no number beside it, the date may be all that tells two people apart.
    if any(map(str.isdigit, "".join(undated))):
        names = undated
    return "_".join(dict.fromkeys(part for part in names if part and not is_common_name(part)))


def _without(pattern: re.Pattern[str], part: str) -> str:
    if not (match := pattern.search(part)):
        return part
    sides = (part[: match.start()], part[match.end() :])
    return "_".join(filter(None, (side.strip("-_ .") for side in sides)))
