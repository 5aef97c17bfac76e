"""Reads, merges and writes YAML, within limits."""

import re
from collections.abc import Hashable
from typing import Any

import yaml

from somnoray.common.errors import SomnorayError
from somnoray.common.settings import Settings
from somnoray.common.storage import Location
from somnoray.common.text import decode_text

MAX_YAML_BYTES = 2**20
MAX_YAML_VALUES = 100_000


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        """Refuses a repeated key, of which PyYAML would silently keep the last."""
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"the key '{key.value}' is given twice", problem_mark=key.start_mark
                    )
                seen.add(key.value)
        return super().construct_mapping(node, deep)


# YAML 1.1 takes 5e-6 for text, because it has no decimal point.
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"^[-+]?\d+(\.\d*)?[eE][-+]?\d+$"), list("-+0123456789")
)


def parse_yaml(text: str, origin: object) -> Any:
    try:
        _count_values(yaml.compose(text, _Loader), origin)
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise SomnorayError(f"{origin}{line}: not valid YAML: {error.problem}.") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise SomnorayError(f"{origin}: not valid YAML: {error}") from None


def _count_values(root: yaml.Node | None, origin: object) -> None:
    """Aliases let a small file unfold into a huge or endless one."""
    pending = [root]
    for _ in range(MAX_YAML_VALUES):
        node = pending.pop()
        if isinstance(node, yaml.MappingNode):
            pending += [value for _, value in node.value]
        elif isinstance(node, yaml.SequenceNode):
            pending += node.value
        if not pending:
            return
        if len(pending) > MAX_YAML_VALUES:
            break
    raise SomnorayError(f"{origin}: unfolds into over {MAX_YAML_VALUES:,} values. Shorten it.")


def read_yaml(file: Location) -> dict[str, Any]:
    content = parse_yaml(decode_text(file.read(limit=MAX_YAML_BYTES)), file)
    if not isinstance(content, dict):
        raise SomnorayError(f"{file}: should hold YAML keys and values. Check that it is the file.")
    return content


def merged(base: Any, changes: Any) -> Any:
    """Keys are merged at every depth. Any other value is replaced, and a null removes its key."""
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return changes
    both = base | {key: merged(base.get(key), value) for key, value in changes.items()}
    return {key: value for key, value in both.items() if value is not None or key not in base}


def to_yaml(settings: Settings, leave_out: set[str] | None = None) -> str:
    content = settings.model_dump(mode="json", exclude=leave_out)
    return yaml.safe_dump(content, sort_keys=False, allow_unicode=True)
