"""What the names in a path say of whose night it is, and which."""

import re

_COMMON_NAME = re.compile(r"data|raw|(edf|psg|i?eeg|signal|recording)s?", re.IGNORECASE)
_SLEEP_EDF_PERSON = re.compile(r"(SC4|ST7)\d\d(?=\d[A-Z]0$)")
_NIGHT = re.compile(r"(?<![a-z])(?:night|nuit|nacht|visit|session|ses)[-_ ]?(\d{1,9})", re.I)
_OTHER_NIGHT = re.compile(r"(?<![a-z])(?:run|day|n|v)[-_ ]?\d+$|(?<=\d[-_ ])psg\d$", re.IGNORECASE)
_DATE = re.compile(r"(?<!\d)(?:19|20)\d\d([-_.]?)(?:0[1-9]|1[0-2])\1(?:[0-2]\d|3[01])(?!\d)")


def is_common_name(name: str) -> bool:
    """Such as `psg` or `data`, which tell nobody from another."""
    return bool(_COMMON_NAME.fullmatch(name))


def nights_in(path: str) -> set[int]:
    return set(map(int, _NIGHT.findall(path)))


def person_in(parts: list[str]) -> str:
    """What is left of folders and a stem without nights, dates and common names, if anything."""
    if found := _SLEEP_EDF_PERSON.match(parts[-1]):
        return found.group()
    own = [part for part in parts if not is_common_name(part)]
    own = [_without(_NIGHT, part) for part in own[:-1]] + [
        _without(_OTHER_NIGHT, _without(_NIGHT, part)) for part in own[-1:]
    ]
    undated = [_without(_DATE, part) for part in own]
    # With no number beside it, the date may be all that tells two people apart.
    if any(map(str.isdigit, "".join(undated))):
        own = undated
    return "_".join(dict.fromkeys(part for part in own if part and not is_common_name(part)))


def _without(mark: re.Pattern[str], part: str) -> str:
    if not (found := mark.search(part)):
        return part
    sides = (part[: found.start()], part[found.end() :])
    return "_".join(filter(None, (side.strip("-_ .") for side in sides)))
