"""A class or function that a user has named, wherever its code is."""

import re
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field

from somnoray.common.digest import digest
from somnoray.common.errors import SomnorayError, suggest
from somnoray.common.settings import Settings
from somnoray.common.storage import Location
from somnoray.common.user_code.importer import import_from
from somnoray.common.user_code.source_files import (
    MAX_BYTES,
    MAX_FILES,
    SourceFiles,
    installed_file,
    stored_path,
)
from somnoray.common.user_code.tracebacks import running

# `my_net.py:Net` or `package.module:Net`.
REFERENCE = r"^(.+\.py|[\w.]+):([\w.]+)$"
_ModulePath = Annotated[str, Field(pattern=r"^([\w-]+/)*[\w-]+\.py$")]


class CodeRecord(Settings):
    """How a run, a bundle or a job notes one class or function."""

    module: str
    """The module that defines it."""
    attribute: str
    """Its name there."""
    digest: Annotated[str, Field(pattern=r"^[0-9a-f]{16}$")]
    """A hash of the code."""
    files: Annotated[tuple[_ModulePath, ...], Field(max_length=MAX_FILES)] = ()
    """The files that are kept in `code/DIGEST/`. An installed package has none."""


@dataclass(frozen=True)
class Code:
    """It pickles without importing anything. Without `source`, the module is an installed one."""

    module: str
    attribute: str
    digest: str
    source: SourceFiles | None = field(default=None, compare=False)

    @classmethod
    def installed(cls, module: str, attribute: str) -> Self:
        return cls(module, attribute, _package_digest(module.partition(".")[0]))

    @classmethod
    def copied(cls, module: str, attribute: str, source: SourceFiles) -> Self:
        return cls(module, attribute, source.digest, source)

    @classmethod
    def read(cls, record: CodeRecord, root: Location) -> Self:
        """The code that `save` kept below `root`."""
        if not record.files:
            return cls.installed(record.module, record.attribute)
        files = {path: root / stored_path(record.digest, path) for path in record.files}
        source = SourceFiles({path: file.read(limit=MAX_BYTES) for path, file in files.items()})
        if source.digest != record.digest:
            raise SomnorayError(
                f"{root / stored_path(record.digest, '')}: has been changed since it was stored. "
                "Copy it again."
            )
        return cls.copied(record.module, record.attribute, source)

    def save(self, root: Location) -> None:
        if self.source:
            self.source.save(root)

    @property
    def is_pytorch(self) -> bool:
        return not self.source and self.module.partition(".")[0] == "torch"

    @property
    def record(self) -> CodeRecord:
        files = tuple(self.source.files) if self.source else ()
        return CodeRecord(
            module=self.module, attribute=self.attribute, digest=self.digest, files=files
        )

    def load(self, name: str) -> Any:
        """Imports it, which runs its module. Messages call it `name`."""
        with running(name):
            found: Any = (
                import_from(self.source, self.module) if self.source else import_module(self.module)
            )
        for part in self.attribute.split("."):
            if not hasattr(found, part):
                choices = [
                    key for key, value in vars(found).items() if callable(value) and key[0] != "_"
                ]
                advice = suggest(part, choices) if choices else "It has no class or function."
                raise SomnorayError(f"{name}: {self.module} has no '{part}'. {advice}")
            found = getattr(found, part)
        if not callable(found):
            raise SomnorayError(f"{name}: is {found!r:.40}. Name a class or a function.")
        return found


def is_reference(name: object) -> bool:
    return isinstance(name, str) and bool(re.fullmatch(REFERENCE, name))


@cache
def _package_digest(package: str) -> str:
    """A hash of its Python files. PyTorch is left out, as it is from every run's identity."""
    if package == "torch" or not (origin := installed_file(package)) or "/" not in origin:
        return digest(package)
    file = Path(origin)
    files = sorted(file.parent.rglob("*.py")) if file.stem == "__init__" else [file]
    return digest(*(file.read_bytes() for file in files))
