"""Finds the recordings that a user means by files and folders."""

import posixpath
from collections.abc import Sequence
from dataclasses import dataclass

from somnoray.common.errors import SomnorayError
from somnoray.common.storage import Location
from somnoray.data.cohorts.lab_folder import signal_files
from somnoray.data.recordings.signals.open_signals import companions
from somnoray.scoring.output_files import OUTPUT_FILES


@dataclass(frozen=True)
class InputFile:
    """`path` names its outputs. One found in a folder has a `stamp`, which changes when it does."""

    path: str
    stamp: str | None = None


def find_inputs(given: Sequence[Location]) -> dict[Location, InputFile]:
    folders = {place: stamps for place in given if (stamps := _listing(place)) is not None}
    inputs = {file: InputFile(file.name) for file in given if file not in folders}
    for folder, stamps in folders.items():
        paths = [
            x for x in signal_files(folder, stamps) if not x.endswith(OUTPUT_FILES["edf"].suffix)
        ]
        if not paths:
            raise SomnorayError(
                f"{folder}: none of its {len(stamps):,} file(s) is a recording by its suffix. "
                "Check the folder, or name the files themselves."
            )
        within = folder.name if len(folders) > 1 else ""
        for path in paths:
            stamp = " ".join(stamps.get(one, "") for one in [path, *companions(path)])
            inputs[folder / path] = InputFile(posixpath.join(within, path), stamp)
    return inputs


def _listing(place: Location) -> dict[str, str] | None:
    if not place.is_folder():
        return None
    # Hidden files are the litter of copying, such as macOS's `._night.edf`.
    return {path: stamp for path, stamp in place.files().items() if "/." not in f"/{path}"}
