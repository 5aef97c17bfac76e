"""Finds the recordings among the files and folders that a user names."""

import posixpath
from collections.abc import Sequence
from dataclasses import dataclass

from somnoray.common.errors import SomnorayError
from somnoray.common.storage import Location
from somnoray.data.cohorts.lab_folder import signal_files
from somnoray.data.recordings.signal_formats.open_signals import companions
from somnoray.scoring.output_formats import OUTPUT_FILES

_EDF_OUTPUT = OUTPUT_FILES["edf"].suffix


@dataclass(frozen=True)
class InputFile:
    """A recording to score, whose outputs are named after `path`.

    Only one found in a folder has a `stamp`, which changes when the file does.
    """

    path: str
    stamp: str | None = None


def find_inputs(locations: Sequence[Location]) -> dict[Location, InputFile]:
    folders = {folder: _visible_files(folder) for folder in locations if folder.is_folder()}
    inputs = {file: InputFile(file.name) for file in locations if file not in folders}
    for folder, stamps in folders.items():
        paths = [path for path in signal_files(folder, stamps) if not path.endswith(_EDF_OUTPUT)]
        if not paths:
            raise SomnorayError(
                f"{folder}: none of its {len(stamps):,} file(s) is a recording by its suffix. "
                "Check the folder, or name the files themselves."
            )
        prefix = folder.name if len(folders) > 1 else ""
        for path in paths:
            stamp = " ".join(stamps.get(part, "") for part in [path, *companions(path)])
            inputs[folder / path] = InputFile(posixpath.join(prefix, path), stamp)
    return inputs


def _visible_files(folder: Location) -> dict[str, str]:
    """Each file's stamp by its path. Hidden files, such as macOS's `._night.edf`, are skipped."""
    return {path: stamp for path, stamp in folder.files().items() if "/." not in f"/{path}"}
