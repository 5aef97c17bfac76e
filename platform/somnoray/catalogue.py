"""The YAML files that ship with the package, addressed by name."""

import os
from dataclasses import dataclass
from pathlib import Path

from somnoray.errors import SomnorayError, suggest
from somnoray.locations import Location

PACKAGE = Path(__file__).parent
# A wheel carries the folders inside the package; a checkout has them at its root.
_ROOT = PACKAGE / "shipped" if (PACKAGE / "shipped").is_dir() else PACKAGE.parents[1]


@dataclass(frozen=True)
class Catalogue:
    kind: str
    folder: Path

    def names(self) -> list[str]:
        files = self.folder.rglob("*.yaml")
        return sorted(file.relative_to(self.folder).with_suffix("").as_posix() for file in files)

    def locate(self, name_or_path: str | os.PathLike[str]) -> Location:
        given = os.fspath(name_or_path)
        if given in self.names():
            return Location.of(self.folder / f"{given}.yaml")
        if given.lower().endswith((".yaml", ".yml")) or "://" in given or os.path.isfile(given):
            return Location.of(given)
        raise SomnorayError(
            f"There is no {self.kind} '{given}'. {suggest(given, self.names())} "
            "Or give the path of a YAML file."
        )


COHORTS = Catalogue("cohort", _ROOT / "datasets")
EXPERIMENTS = Catalogue("experiment", _ROOT / "experiments")
