"""The short hash that names runs, cached views and other stored things."""

import hashlib
import json


def digest(*parts: object) -> str:
    """A short hash of buffers and JSON values, the same on every machine."""
    hasher = hashlib.sha256()
    for part in parts:
        if not isinstance(part, bytes | memoryview):
            part = json.dumps(part, sort_keys=True).encode()
        hasher.update(hashlib.sha256(part).digest())
    return hasher.hexdigest()[:16]
