"""What passes between the gateway and a scoring replica. It needs no PyTorch."""

import json
import re
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from somnoray.data.recordings.reading_options import ReadingOptions
from somnoray.scoring.scoring_options import ScoringOptions

PAGE = "page"
_FLAG = re.compile(r"(?<=\s)--(channel|unit|codes|stage-column)\b")


@dataclass(frozen=True, eq=False)
class Upload:
    """An array, which Ray hands over without a copy."""

    name: str
    content: NDArray[np.uint8]


@dataclass(frozen=True, eq=False)
class ScoringRequest:
    """`kind` is a kind of file, or `PAGE` for all that the web page shows."""

    recording: Upload
    reference: Upload | None
    models: tuple[str, ...]
    options: ScoringOptions
    reading: ReadingOptions
    kind: str


@dataclass(frozen=True)
class Reply:
    status: int
    media_type: str
    body: bytes

    @classmethod
    def json(cls, content: dict[str, Any], status: int = 200) -> Self:
        return cls(status, "application/json", json.dumps(content, allow_nan=False).encode())

    @classmethod
    def error(cls, status: int, message: str, **more: Any) -> Self:
        """A remedy that names a flag of the command names the same option here."""
        worded = _FLAG.sub(lambda flag: f"the {flag[1].replace('-', '_')} option", message)
        return cls.json({"error": worded, **more}, status)


class HttpError(Exception):
    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.answer = Reply.error(status, message)
