"""Imports `SourceFiles` from memory, as a package that is named after their hash.

So two bundles may each carry another `my_net.py`, and neither meets the caller's own.
"""

import builtins
import linecache
import sys
from collections.abc import Mapping, Sequence
from contextvars import ContextVar
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import decode_source
from types import ModuleType
from typing import Any

from somnoray.common.user_code.source_files import SourceFiles, stored_path

PACKAGE_PREFIX = "somnoray_user_code_"
BEING_IMPORTED = ContextVar("BEING_IMPORTED", default="")


def import_from(source: SourceFiles, module: str) -> ModuleType:
    package = PACKAGE_PREFIX + source.digest
    if package not in sys.modules:
        sys.meta_path.insert(0, _Importer(source, package))
    return import_module(f"{package}.{module}")


def forget_imported() -> None:
    """The next import runs each module again."""
    sys.meta_path[:] = [finder for finder in sys.meta_path if not isinstance(finder, _Importer)]
    for name in [name for name in list(sys.modules) if name.startswith(PACKAGE_PREFIX)]:
        del sys.modules[name]


class _Importer(MetaPathFinder, Loader):
    def __init__(self, source: SourceFiles, package: str) -> None:
        self._source, self._package = source, package
        tops = {path.split("/")[0].removesuffix(".py") for path in source.files}
        self._local_names = tops - sys.stdlib_module_names - {"somnoray"}

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, *parts = name.split(".")
        if package != self._package:
            return None
        stem, files = "/".join(parts), self._source.files
        file = next((path for path in (f"{stem}/__init__.py", f"{stem}.py") if path in files), None)
        is_package = not parts or any(path.startswith(f"{stem}/") for path in files)
        if not (file or is_package):
            return None
        return ModuleSpec(name, self, loader_state=file, is_package=is_package)

    def exec_module(self, module: ModuleType) -> None:
        if not (path := module.__spec__ and module.__spec__.loader_state):
            return  # A folder without `__init__.py`.
        content, shown = self._source.files[path], stored_path(self._source.digest, path)
        code = compile(content, shown, "exec", dont_inherit=True)
        # For tracebacks and `inspect`. Without a time, the entry is never dropped as stale.
        lines = [f"{line}\n" for line in decode_source(content).split("\n")]
        linecache.cache[shown] = (len(content), None, lines, shown)
        module.__file__ = shown
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": self._import}
        token = BEING_IMPORTED.set(path)
        try:
            exec(code, vars(module))
        finally:
            BEING_IMPORTED.reset(token)

    def _import(
        self,
        name: str,
        globals: Mapping[str, Any] | None = None,
        locals: Mapping[str, Any] | None = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        """The `import` statement of the user's files, which looks among them first."""
        top = name.partition(".")[0]
        if level or top not in self._local_names:
            return builtins.__import__(name, globals, locals, fromlist, level)
        module = builtins.__import__(f"{self._package}.{name}", fromlist=fromlist)
        return module if fromlist else sys.modules[f"{self._package}.{top}"]
