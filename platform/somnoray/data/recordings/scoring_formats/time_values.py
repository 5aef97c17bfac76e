"""Columns of times, as seconds or as times of day. Each is given as text by line number."""

import datetime
import math
import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from itertools import pairwise

from dateutil import parser

from somnoray.common.errors import SomnorayError
from somnoray.data.recordings.clock import DAY_SECONDS, Clock
from somnoray.data.recordings.stages import EPOCH_SECONDS

_TIME_OF_DAY = re.compile(
    r"(?P<date>.{6,40}?[\sT,]+)??(?P<before>[AP]M|오전|오후)?\s*"
    r"(?P<hour>\d\d?)(?::(?P<only_minute>\d\d)|[:.](?P<minute>\d\d?)[:.](?P<second>\d\d?)"
    r"(?P<fraction>[.,]\d+)?)\s*(?P<after>[AP]\.?M\.?)?\s*"
    r"(?:Z|UTC|Uhr|(?P<zone_hours>[+-]\d\d):?\d\d)?",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"([-+]?(?:\d[\d.,]*|[.,]\d+)(?:e[-+]?\d+)?)(?:s|sec)?", re.IGNORECASE)
_GROUPING_SPACE = re.compile(r"[\s'\u2019]")
_HALF_DAY = DAY_SECONDS / 2
_HOUR = 3600
# The pattern is slow on long text.
_MAX_TIME_CHARACTERS = 80


def _time_of_day(text: str) -> re.Match[str] | None:
    return _TIME_OF_DAY.fullmatch(text) if len(text) <= _MAX_TIME_CHARACTERS else None


def is_clock_time(text: str) -> bool:
    return bool(_time_of_day(text))


def is_time(text: str) -> bool:
    return is_clock_time(text) or bool(_NUMBER.fullmatch(_GROUPING_SPACE.sub("", text)))


def lacks_seconds(text: str) -> bool:
    return bool((match := _time_of_day(text)) and match["only_minute"])


def read_seconds(texts: Mapping[int, str], stages: Collection[int], where: str) -> dict[int, float]:
    """Numbers in any locale, or spans such as 00:00:30. `stages` are the lines of stages."""
    plain = {line: _GROUPING_SPACE.sub("", text) for line, text in texts.items()}
    grouping = _thousands_mark(plain.values(), [plain[line] for line in stages if line in plain])
    seconds = {}
    for line, text in plain.items():
        seconds[line] = math.nan
        if span := re.fullmatch(r"(?:(\d+):)?(\d+):(\d\d?(?:[.,]\d+)?)", text):
            hours, minutes, rest = (float(part.replace(",", ".")) for part in span.groups("0"))
            seconds[line] = hours * 3600 + minutes * 60 + rest
        elif number := _NUMBER.fullmatch(text):
            with suppress(ValueError):
                seconds[line] = float(number[1].replace(grouping, "").replace(",", "."))
        if not math.isfinite(seconds[line]):
            raise SomnorayError(f"{where} {line}: '{text:.40}' is no time in seconds. Correct it.")
    return seconds


def _thousands_mark(texts: Collection[str], of_stages: Collection[str]) -> str:
    """The thousands separator. 1.020 is 1020 only where stages' shorter times are written bare."""
    for text in texts:
        if "," in text and "." in text:
            return min(",.", key=text.index)
    for mark in ",.":
        grouped = re.compile(rf"[1-9]\d{{0,2}}([{mark}]\d{{3}})+")
        if (
            all(grouped.fullmatch(text) for text in texts if mark in text)
            and any(mark in text for text in of_stages)
            and any(text.isdigit() and 0 < int(text[:9]) < 1000 for text in of_stages)
        ):
            return mark
    return "_"


def read_clock_times(
    texts: Mapping[int, str], where: str
) -> tuple[dict[int, float], Clock, tuple[str, ...]]:
    """Seconds from the first time, the clock then, and warnings."""
    parts = (_split(text, f"{where} {line}") for line, text in texts.items())
    times, dates, zones = zip(*parts, strict=True)
    if readings := _date_readings(dates):
        days = [(readings[0][date] - readings[0][dates[0]]).days for date in dates]
        seconds = [
            day * DAY_SECONDS + time - times[0] for day, time in zip(days, times, strict=True)
        ]
    # Some exports repeat the date of the start on every line.
    if not readings or len(set(dates)) == 1:
        seconds = _unwrapped(times, where)
    seconds = [elapsed - zone + zones[0] for elapsed, zone in zip(seconds, zones, strict=True)]
    seconds, warnings = _without_clock_change(seconds, times)
    first_dates = tuple(dict.fromkeys(reading[dates[0]] for reading in readings))
    return dict(zip(texts, seconds, strict=True)), Clock(times[0], first_dates), warnings


def _without_clock_change(
    seconds: list[float], times: Sequence[float]
) -> tuple[list[float], tuple[str, ...]]:
    """Undoes a change to or from summer time.

    It shows as the only break in a row of epochs: an hour long, on the hour, at night.
    """
    steps = [later - earlier for earlier, later in pairwise(seconds)]
    breaks = [index for index, step in enumerate(steps, start=1) if abs(step) > EPOCH_SECONDS + 1]
    if len(breaks) == 1 and len(steps) > 2:
        index = breaks[0]
        jump = math.copysign(_HOUR, steps[index - 1])
        hour, past = divmod(times[index], _HOUR)
        if 0 < steps[index - 1] - jump <= EPOCH_SECONDS and 1 <= hour <= 4 and past < EPOCH_SECONDS:
            warning = (
                f"The times jump an hour to {Clock(times[index])}, read as a change of clocks."
            )
            return [*seconds[:index], *(later - jump for later in seconds[index:])], (warning,)
    return seconds, ()


def _split(text: str, where: str) -> tuple[float, str, int]:
    """Seconds since midnight, the date as written, and the seconds of its zone's hours."""
    if match := _time_of_day(text):
        hour, minute = int(match["hour"]), int(match["minute"] or match["only_minute"])
        second = float((match["second"] or "0") + (match["fraction"] or "").replace(",", "."))
        if half := (match["before"] or match["after"] or "").upper():
            hour %= 12
            if half.startswith(("P", "오후")):
                hour += 12
        if hour < 48 and minute < 60 and second < 61:
            date, zone = (match["date"] or "").strip(" \tT,"), int(match["zone_hours"] or 0)
            return hour * _HOUR + minute * 60 + second, date, zone * _HOUR
    raise SomnorayError(f"{where}: '{text:.40}' is no time of day. Write it as 22:30:00.")


def _date_readings(dates: Collection[str]) -> list[dict[str, datetime.date]]:
    """The orders of day, month and year under which the dates lie closest together."""
    readings = []
    for day_first, year_first in ((False, False), (True, False), (False, True)):
        with suppress(ValueError, OverflowError):
            readings.append(
                {
                    text: parser.parse(text, dayfirst=day_first, yearfirst=year_first).date()
                    for text in set(dates)
                }
            )
    spans = [max(reading.values()) - min(reading.values()) for reading in readings]
    return [reading for reading, span in zip(readings, spans, strict=True) if span == min(spans)]


def _unwrapped(times: Collection[float], where: str) -> list[float]:
    """Seconds from the first time, each taken on the day that is nearest to the time before."""
    seconds = [0.0]
    for earlier, later in pairwise(times):
        step = (later - earlier + _HALF_DAY) % DAY_SECONDS - _HALF_DAY
        if step < 1800 - _HALF_DAY and 3600 <= min(times) <= max(times) < 13 * 3600:
            raise SomnorayError(
                f"{where}s seem to use a 12-hour clock without AM or PM. Export 24-hour times."
            )
        seconds.append(seconds[-1] + step)
    return seconds
