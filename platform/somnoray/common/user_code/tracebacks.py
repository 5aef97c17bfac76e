"""A failure in a user's code, with its whole traceback."""

import re
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from somnoray.common.errors import SomnorayError
from somnoray.common.user_code.importer import PACKAGE_PREFIX

_OUR_FOLDER = f"{Path(__file__).parents[2]}/"
_PRIVATE_PACKAGE = re.compile(rf"{PACKAGE_PREFIX}\w+\.")


class UserCodeError(SomnorayError):
    """The message holds the traceback, which so survives the way from a worker to the terminal."""


class CollectiveError(RuntimeError):
    """An exchange between workers failed, as when one is lost. Training can start again.

    It may happen inside a user's `forward`, which is not to blame.
    """


@contextmanager
def running(name: str) -> Iterator[None]:
    """Around each call into the code of this name."""
    try:
        yield
    except (SomnorayError, CollectiveError):
        raise
    except (Exception, SystemExit) as error:  # A script may call `sys.exit` as it is imported.
        raise UserCodeError(f"{name} failed:\n{_traceback(error)}{_advice(error)}") from error


def _traceback(error: BaseException) -> str:
    """All of it but Somnoray's frames and those of the import system."""
    report = traceback.TracebackException.from_exception(error)
    noise = (_OUR_FOLDER, "<frozen importlib", str(Path(traceback.__file__).parent / "importlib"))
    report.stack[:] = [frame for frame in report.stack if not frame.filename.startswith(noise)]
    return _PRIVATE_PACKAGE.sub("", "".join(report.format())).rstrip()


def _advice(error: BaseException) -> str:
    if isinstance(error, ModuleNotFoundError):
        return (
            "\nInstall that package on every machine that runs this code. A file of your own must "
            "lie beside the spec or the code, and be named in an `import` statement."
        )
    if isinstance(error, FileNotFoundError) and str(error.filename).startswith("code/"):
        return (
            "\nOnly .py files go with the code. Give weights as model.initial_weights, and put "
            "other data where every node can read it."
        )
    return ""
