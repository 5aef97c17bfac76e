"""Where the code and the files that a spec or a bundle names come from."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from somnoray.common.digest import digest
from somnoray.common.errors import SomnorayError
from somnoray.common.storage import Location
from somnoray.common.user_code.code import Code, CodeRecord
from somnoray.common.user_code.importer import BEING_IMPORTED
from somnoray.common.user_code.sent_files import as_sent, sent_code
from somnoray.common.user_code.source_files import SourceFiles, has_module

# Whether a bundle's code may run; or the only code that may, as when a run opens its own bundles.
Trust = bool | tuple[Code, ...]


class HashedFile(NamedTuple):
    location: Location
    digest: str


class Finder(Protocol):
    """Settings that are parsed without one can name no code."""

    def code(self, reference: str) -> Code: ...

    def file(self, path: str) -> HashedFile: ...


class SpecFinder:
    """Looks beside the spec, and then in the current folder.

    Each thing is read once, so all trials of a command get the same.
    """

    def __init__(self, folder: Location) -> None:
        if script := BEING_IMPORTED.get():  # Each worker would start the run again.
            raise SomnorayError(
                f"{script} reads a spec as it is imported. Put that call under "
                '`if __name__ == "__main__":`.'
            )
        self._folders = list(dict.fromkeys([folder, Location.of(".")]))
        self._code: dict[str, Code] = {}
        self._files: dict[str, HashedFile] = {}

    def locate(self, path: str) -> Location:
        """The first of the places that has it, or else the first."""
        path = os.path.expanduser(as_sent(path))
        if "://" in path:
            return Location.of(path)
        places = [Location.of(folder / path) for folder in self._folders]
        found = next((place for place in places if place.exists()), places[0])
        return Location.of(found.uri)

    def file(self, path: str) -> HashedFile:
        if path not in self._files:
            location = self.locate(path)
            self._files[path] = HashedFile(location, digest(location.read()))
        return self._files[path]

    def code(self, reference: str) -> Code:
        if reference not in self._code:
            place, _, attribute = reference.rpartition(":")
            find = self._from_file if place.endswith(".py") else self._from_module
            self._code[reference] = sent_code(reference) or find(place, attribute)
        return self._code[reference]

    def _from_file(self, path: str, attribute: str) -> Code:
        file = self.locate(path)
        if not file.exists():
            raise SomnorayError(f"there is no file {file}. Give its path relative to the spec.")
        root, parts = file.parent, [file.name.removesuffix(".py")]
        while root.name.isidentifier() and (root / "__init__.py").exists():
            root, parts = root.parent, [root.name, *parts]
        if not re.fullmatch(r"[\w-]+", parts[-1]):
            raise SomnorayError(f"{file}: a module's name has letters, digits and _. Rename it.")
        module = ".".join(parts).removesuffix(".__init__")
        return Code.copied(module, attribute, SourceFiles.collect(module, [root, *self._folders]))

    def _from_module(self, module: str, attribute: str) -> Code:
        """One that is no installed package, and so is not on other nodes, is copied like a file."""
        if module == "__main__":
            raise SomnorayError(
                f"workers cannot import __main__. Put {attribute} into a file, and name it as in "
                f"my_file.py:{attribute}."
            )
        if has_module(module, self._folders):
            return Code.copied(module, attribute, SourceFiles.collect(module, self._folders))
        return Code.installed(module, attribute)


@dataclass(frozen=True)
class BundleFinder:
    """The code that a bundle names or carries. It is refused unless the user trusts it."""

    folder: Location
    records: Mapping[str, CodeRecord]
    trust: Trust

    def code(self, reference: str) -> Code:
        record = self.records.get(reference)
        if self.trust is not True:
            for code in self.trust or ():
                if code.record == record:
                    return code
            copy = f" Read it in {self.folder / 'code'}." if record and record.files else ""
            raise UntrustedCodeError(
                f"{self.folder}: this bundle runs Python code, {reference}, which can do anything "
                f"that you can.{copy} If you trust it, add --trust-code (in Python or a Serve "
                "config, set trust_code)."
            )
        if not record:
            raise SomnorayError(f"`code` lacks {reference}. Copy the bundle again.")
        return Code.read(record, self.folder)

    def file(self, path: str) -> HashedFile:
        raise SomnorayError(f"a bundle may not name the file {path}. Copy the bundle again.")


class UntrustedCodeError(SomnorayError):
    pass
