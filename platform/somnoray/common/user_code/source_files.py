"""A copy of a user's Python file and of the local modules that it imports.

The copy is what runs. So it travels with the work, and an edit during a run is not seen.
"""

import ast
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec
from itertools import chain
from pathlib import Path
from typing import Self

from somnoray.common.digest import digest
from somnoray.common.errors import SomnorayError
from somnoray.common.storage import Location

MAX_FILES = 1000
MAX_BYTES = 2**23
_PLAIN_PYTHON = (".py", ".pyc", ".pyi", ".typed", ".md", "")


@dataclass(frozen=True, eq=False)
class SourceFiles:
    """Each file's content, by its path as a module: `blocks.py` or `package/module.py`."""

    files: Mapping[str, bytes]

    @classmethod
    def collect(cls, module: str, folders: Sequence[Location]) -> Self:
        """The module, and all in these folders that its `import` statements lead to."""
        files: dict[str, bytes] = {}
        pending, seen = [module], {module}
        while pending:
            for path, file in _files_of(pending.pop(), folders):
                if path in files:
                    continue
                files[path] = file.read(limit=MAX_BYTES)
                if len(files) > MAX_FILES or sum(map(len, files.values())) > MAX_BYTES:
                    raise SomnorayError(
                        f"{module} imports over {MAX_FILES:,} local files or {MAX_BYTES >> 20} MiB "
                        "of code. Install the larger part as a package on every node."
                    )
                new = set(_local_imports(files[path], path, folders)) - seen
                pending += sorted(new)
                seen |= new
        return cls(dict(sorted(files.items())))

    @cached_property
    def digest(self) -> str:
        return digest(*(part for path in sorted(self.files) for part in (path, self.files[path])))

    def save(self, root: Location) -> None:
        for path, content in self.files.items():
            (root / stored_path(self.digest, path)).write(content)


def stored_path(code_digest: str, path: str) -> str:
    """Where a file lies in a run or a bundle, and so what a traceback calls it."""
    return f"code/{code_digest}/{path}"


def has_module(module: str, folders: Sequence[Location]) -> bool:
    path = module.replace(".", "/")
    wanted = (f"{path}.py", f"{path}/__init__.py")
    folders = _search_path(module, folders)
    return any((folder / name).exists() for folder in folders for name in wanted)


def _search_path(module: str, folders: Sequence[Location]) -> list[Location]:
    """With the module's own folder if that is on PYTHONPATH or an editable install.

    A package with compiled code or data would not work as a copy, so it counts as installed.
    """
    package = module.partition(".")[0]
    origin = installed_file(package)
    if not origin or package in (*sys.stdlib_module_names, "somnoray"):
        return list(folders)
    file = Path(origin)
    if {"site-packages", "dist-packages"} & set(file.parts):
        return list(folders)
    root = file.parent if file.stem == "__init__" else file
    if any(
        path.is_file() and path.suffix not in _PLAIN_PYTHON for path in [file, *root.rglob("*")]
    ):
        return list(folders)
    return [*folders, Location.of(root.parent)]


def _files_of(module: str, folders: Sequence[Location]) -> Iterator[tuple[str, Location]]:
    """The files that importing it runs: each package's `__init__.py`, and its own."""
    parts, folders = module.split("."), _search_path(module, folders)
    for length in range(1, len(parts) + 1):
        stem = "/".join(parts[:length])
        candidates = (
            (path, folder / path)
            for folder in folders
            for path in (f"{stem}/__init__.py", f"{stem}.py")
        )
        if found := next((pair for pair in candidates if pair[1].exists()), None):
            yield found


def _local_imports(content: bytes, path: str, folders: Sequence[Location]) -> Iterator[str]:
    """The names that a file may import. `from a import b` gives both `a` and `a.b`."""
    nodes: Iterator[ast.AST] = iter(())
    with suppress(SyntaxError, ValueError):  # Running the file reports it, with the line.
        statements = filter(_runs_on_import, ast.parse(content).body)
        nodes = chain.from_iterable(map(ast.walk, statements))
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if _is_local(alias.name, folders))
        elif isinstance(node, ast.ImportFrom):
            parts = path.split("/")[: -node.level] if node.level else []
            if node.module:
                parts.append(node.module)
            if node.level or _is_local(parts[0], folders):
                yield from (".".join([*parts, alias.name]) for alias in node.names)


def _runs_on_import(statement: ast.stmt) -> bool:
    """What only a script's own main block imports may be private, and is not needed."""
    if not isinstance(statement, ast.If) or statement.orelse:
        return True
    return ast.unparse(statement.test) != "__name__ == '__main__'"


def _is_local(module: str, folders: Sequence[Location]) -> bool:
    """As in Python, a mere folder does not hide an installed package of its name."""
    top = module.partition(".")[0]
    if top in sys.stdlib_module_names or top == "somnoray":
        return False
    return has_module(top, folders) or not installed_file(top)


def installed_file(top_level_module: str) -> str | None:
    """The file that `import` would run, found without running it."""
    try:
        spec = find_spec(top_level_module)
    except (ImportError, ValueError):
        return None
    return spec.origin if spec else None
