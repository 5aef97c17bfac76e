"""Keeps a path relative to the spec that holds it, when another spec takes its keys over."""

import posixpath
from typing import Any

from somnoray.common.storage import Location
from somnoray.common.user_code.code import is_reference


def rebased(content: Any, old_folder: Location, new_folder: Location, key: str = "") -> Any:
    """A copy whose code files and initial weights are relative to the new folder."""
    if isinstance(content, dict):
        return {k: rebased(value, old_folder, new_folder, str(k)) for k, value in content.items()}
    if isinstance(content, list):
        return [rebased(item, old_folder, new_folder, key) for item in content]
    if not isinstance(content, str) or "://" in content or content.startswith(("/", "~")):
        return content
    names_code = is_reference(content) and key != "description"
    if names_code and ".py:" not in content:
        module, _, attribute = content.partition(":")
        stem = module.replace(".", "/")
        files = (
            path for path in (f"{stem}.py", f"{stem}/__init__.py") if (old_folder / path).exists()
        )
        if old_folder == new_folder or not (file := next(files, None)):
            return content
        content = f"{file}:{attribute}"
    if not (names_code or key.endswith("initial_weights")):
        return content
    if old_folder.is_local != new_folder.is_local:
        return (old_folder / content).uri
    return posixpath.relpath((old_folder / content).uri, new_folder.uri)
