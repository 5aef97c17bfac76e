"""Carries the settings of S3, and the choice of precision, to processes on other nodes.

They travel inside the work itself. In a Ray runtime environment they would show in the dashboard,
in Ray's logs and in each worker's command line.
"""

import json
import os
from collections.abc import Mapping
from pathlib import Path

from somnoray.common.settings import PRECISION_VARIABLE
from somnoray.common.storage_retries import PATIENCE_VARIABLE

STAGED_FILE_VARIABLE = "SOMNORAY_S3_SETTINGS_FILE"
KEY = "AWS_ACCESS_KEY_ID"
_TOKEN = "AWS_SESSION_TOKEN"
_KEYS = (KEY, "AWS_SECRET_ACCESS_KEY", _TOKEN)
_GROUPS = (
    _KEYS,
    ("AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3"),
    ("AWS_DEFAULT_REGION", "AWS_REGION"),
    (PATIENCE_VARIABLE,),
    (PRECISION_VARIABLE,),
)
_OTHER_IDENTITIES = ("AWS_PROFILE", "AWS_WEB_IDENTITY_TOKEN_FILE")


def variables_to_forward() -> dict[str, str]:
    return {name: os.environ[name] for names in _GROUPS for name in names if os.getenv(name)}


def variables_for_job(uses_s3: bool, with_keys: bool) -> dict[str, str]:
    """Temporary keys stay behind: they would expire in a long job, and hide the nodes' own role."""
    own = {k: x for k, x in variables_to_forward().items() if uses_s3 or k == PRECISION_VARIABLE}
    return {k: x for k, x in own.items() if k not in _KEYS or (with_keys and _TOKEN not in own)}


def adopt(settings: Mapping[str, str]) -> None:
    """What a node was given itself comes first."""
    for names in _GROUPS:
        if not any(map(os.getenv, [*names, *_OTHER_IDENTITIES * (names is _KEYS)])):
            os.environ.update({name: settings[name] for name in names if name in settings})


def adopt_staged() -> None:
    """In a job that `submit` made."""
    if file := os.environ.get(STAGED_FILE_VARIABLE):
        adopt(json.loads(Path(file).read_text()))
