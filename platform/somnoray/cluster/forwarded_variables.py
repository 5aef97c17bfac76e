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
from somnoray.data.store.node_cache import SIZE_VARIABLE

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
    (SIZE_VARIABLE,),
)
_OTHER_IDENTITIES = ("AWS_PROFILE", "AWS_WEB_IDENTITY_TOKEN_FILE")


def variables_to_forward() -> dict[str, str]:
    return {name: os.environ[name] for names in _GROUPS for name in names if os.getenv(name)}


def variables_for_job(uses_s3: bool, with_keys: bool) -> dict[str, str]:
    """Those that `submit` sends.

    Temporary keys stay behind: they would expire in a long job, and hide the nodes' own role.
    """
    variables = variables_to_forward()
    if not uses_s3:
        return {name: value for name, value in variables.items() if name == PRECISION_VARIABLE}
    if not with_keys or _TOKEN in variables:
        return {name: value for name, value in variables.items() if name not in _KEYS}
    return variables


def adopt(variables: Mapping[str, str]) -> None:
    """Sets them in this process, except for a group of which the node has set any itself."""
    for group in _GROUPS:
        rivals = (*group, *_OTHER_IDENTITIES) if group is _KEYS else group
        if not any(map(os.getenv, rivals)):
            os.environ.update({name: variables[name] for name in group if name in variables})


def adopt_staged() -> None:
    """Adopts the variables that `submit` sent, if this is its job."""
    if file := os.environ.get(STAGED_FILE_VARIABLE):
        adopt(json.loads(Path(file).read_text()))
