"""The code and the local files that `submit` sends, as the job finds them.

The job's spec keeps the names that the user wrote, so a job and a local run share their folders.
"""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from somnoray.common.storage import Location
from somnoray.common.user_code.code import Code, CodeRecord

INDEX_VARIABLE = "SOMNORAY_SENT_FILES"
INDEX = "sent-files.json"


def write_index(job_folder: Path, files: Mapping[str, str], code: Mapping[str, Code]) -> None:
    """`files` gives each name's place in the job: a path within its folder, or a URI."""
    for part in code.values():
        part.save(Location.of(job_folder))
    records = {name: part.record.model_dump() for name, part in code.items()}
    (job_folder / INDEX).write_text(json.dumps({"files": files, "code": records}))


def as_sent(path: str) -> str:
    """Where the job's copy of this file is. Anywhere else, the path itself."""
    return str(_index("files").get(path, path))


def sent_code(reference: str) -> Code | None:
    if not (record := _index("code").get(reference)):
        return None
    return Code.read(CodeRecord.model_validate(record), Location.of("."))


def _index(section: str) -> dict[str, Any]:
    file = os.environ.get(INDEX_VARIABLE)
    return json.loads(Path(file).read_text())[section] if file else {}
