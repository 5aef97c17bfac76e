"""Times of day."""

import datetime
from dataclasses import dataclass
from typing import Self

DAY_SECONDS = 24 * 3600


@dataclass(frozen=True)
class Clock:
    """Seconds since midnight, and the dates that may be meant: 01/02 has two readings."""

    seconds: float
    dates: tuple[datetime.date, ...] = ()

    @classmethod
    def of(cls, time: datetime.time, date: datetime.date | None = None) -> Self:
        seconds = time.hour * 3600 + time.minute * 60 + time.second + time.microsecond / 1e6
        return cls(seconds, (date,) if date else ())

    @property
    def may_be_placeholder(self) -> bool:
        """Whether this is midnight, which writers put when they know no time or hide it."""
        return self.seconds == 0

    @property
    def is_unix_epoch(self) -> bool:
        """Whether the date is 1970-01-01, which MNE counts from when it knows no start."""
        return datetime.date(1970, 1, 1) in self.dates

    def __str__(self) -> str:
        minutes, seconds = divmod(int(self.seconds), 60)
        return f"{minutes // 60:02d}:{minutes % 60:02d}:{seconds:02d}"
