"""Why a trial's training broke off, as text: only its worker may be able to unpickle the error."""

import os
import re
from dataclasses import dataclass
from enum import IntEnum

_SECRET_VARIABLE = re.compile(r"^AWS_(ACCESS_KEY_ID|ENDPOINT_URL)|SECRET|TOKEN$|API_KEY|PASSWORD")
# Replacing a shorter value, such as a switch's "1", would garble the text.
_MIN_SECRET_LENGTH = 6


class Cause(IntEnum):
    """When several workers fail together, the lowest explains the others."""

    MISTAKE = 0  # It would come again, so it is not retried.
    ERROR = 1
    LOST_WORKER = 2
    COLLECTIVE = 3  # What the other ranks see when one has gone.
    UNEXPLAINED = 4


@dataclass(frozen=True)
class Failure:
    """`traceback` is for the fold's error file. A plain mistake has none."""

    cause: Cause
    message: str
    traceback: str = ""


LOST_WORKER = Failure(Cause.LOST_WORKER, "A worker or its node was lost.")


class WorkerFailedError(Exception):
    """Ends a worker that has sent its `Failure`. Ray logs it, so it says nothing of the cause."""


def without_secrets(text: str) -> str:
    for name, value in os.environ.items():
        if _SECRET_VARIABLE.search(name) and len(value) >= _MIN_SECRET_LENGTH:
            text = text.replace(value, f"${name}")
    return text
