"""The YAML files that ship with the package, addressed by name."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from somnoray.common.errors import SomnorayError, suggest
from somnoray.common.storage import Location
from somnoray.common.user_code.code import is_reference
from somnoray.common.user_code.relative_paths import rebased
from somnoray.common.yaml_files import merged, read_yaml

PACKAGE = Path(__file__).parents[1]
# A wheel carries the folders inside the package; a checkout has them at its root.
_ROOT = PACKAGE / "shipped" if (PACKAGE / "shipped").is_dir() else PACKAGE.parents[1]
_SHIPPED_NAME = re.compile(r"[\w-]+(/[\w-]+)?")
_LONGEST_CHAIN = 10
_NOT_INHERITED = ("name", "title", "description", "published")


@dataclass(frozen=True)
class ShippedYaml:
    """The shipped files of one kind, and the rules by which such files refer to each other."""

    kind: str
    folder: Path

    def names(self) -> list[str]:
        """All but files whose names begin with _, which are only parts for others to extend."""
        files = self.folder.rglob("[!_]*.yaml")
        return sorted(file.relative_to(self.folder).with_suffix("").as_posix() for file in files)

    def locate(self, name_or_path: str | os.PathLike[str]) -> Location:
        given = os.fspath(name_or_path)
        if _SHIPPED_NAME.fullmatch(given) and (self.folder / f"{given}.yaml").is_file():
            return Location.of(self.folder / f"{given}.yaml")
        if given.lower().endswith((".yaml", ".yml")) or "://" in given or os.path.isfile(given):
            return Location.of(given)
        raise SomnorayError(
            f"There is no {self.kind} '{given}'. {suggest(given, self.names())} "
            "Or give the path of a YAML file."
        )

    def beside(self, file: Location, name_or_path: str) -> str:
        """Resolves a path relative to the file that names it, so that they can move together."""
        is_path = "://" not in name_or_path and name_or_path.endswith((".yaml", ".yml"))
        return (file.parent / os.path.expanduser(name_or_path)).uri if is_path else name_or_path

    def read(self, file: Location, depth: int = 0) -> dict[str, Any]:
        return self.extended(read_yaml(file), file, depth)

    def read_for(self, file: Location, name_or_path: str, depth: int = 0) -> dict[str, Any]:
        """The keys of another file that this one names, as this one would have written them."""
        other = self.locate(self.beside(file, name_or_path))
        return dict(rebased(self.read(other, depth), other.parent, file.parent))

    def extended(self, content: dict[str, Any], file: Location, depth: int = 0) -> dict[str, Any]:
        """The content's keys, over those of the one or several files that it `extends`."""
        parents = content.pop("extends", None) or []
        if parents and depth >= _LONGEST_CHAIN:
            raise SomnorayError(f"{file}: `extends` goes round in a circle. Remove one of them.")
        inherited: dict[str, Any] = {}
        for parent in parents if isinstance(parents, list) else [parents]:
            keys = self.read_for(file, str(parent), depth + 1)
            # These describe one file, and would mislead in another.
            inherited = merged(
                inherited, {key: value for key, value in keys.items() if key not in _NOT_INHERITED}
            )
        for key in ("model", "view"):  # The keys of a shipped one are no arguments of a user's.
            if _names_code(content.get(key)) and not _names_code(inherited.get(key)):
                inherited.pop(key, None)
        return dict(merged(inherited, content))


def _names_code(section: object) -> bool:
    return is_reference(section.get("name") if isinstance(section, dict) else section)


COHORTS = ShippedYaml("cohort", _ROOT / "datasets")
EXPERIMENTS = ShippedYaml("experiment", _ROOT / "experiments")
