"""Names the outputs of several recordings so that none overwrites another."""

import posixpath
from collections import defaultdict
from collections.abc import Collection, Mapping

from somnoray.common.storage import Location
from somnoray.scoring.output_files import OUTPUT_FILES


def output_stems(paths: Mapping[Location, str], reserved: Collection[str]) -> dict[Location, str]:
    """`paths` has each file's name, or its path within the folder that was given.

    Files that would share a stem keep their suffixes, and their folders if need be.
    """
    sharing = defaultdict(list)
    for file, path in paths.items():
        sharing[_stem(path).casefold()].append(file)
    wanted = {}
    # Those that share nothing choose first.
    for group in sorted(sharing.values(), key=len):
        whole = [file.uri.replace("://", "/").lstrip("/") for file in group]
        common = posixpath.commonpath(whole)
        for file, uri in zip(group, whole, strict=True):
            apart = uri.removeprefix(common).lstrip("/").replace("/", "_")
            folder = posixpath.dirname(_stem(paths[file]))
            wanted[file] = posixpath.join(folder, apart) if len(group) > 1 else _stem(paths[file])
    stems, taken = {}, set(reserved)
    for file, stem in wanted.items():
        while taken & (names := {x.file_name(stem).casefold() for x in OUTPUT_FILES.values()}):
            stem += "_"
        taken |= names
        stems[file] = stem
    return {file: stems[file] for file in paths}


def _stem(path: str) -> str:
    """An object's key may hold `..`, which must not lead out of the folder of results."""
    inside = "/".join("_" if part == ".." else part for part in path.split("/") if part)
    return posixpath.splitext(inside[:-3] if inside.lower().endswith(".gz") else inside)[0]
