"""Names the outputs of several recordings so that none overwrites another."""

import posixpath
from collections import defaultdict
from collections.abc import Collection, Mapping

from somnoray.common.storage import Location
from somnoray.scoring.output_formats import OUTPUT_FILES


def output_stems(paths: Mapping[Location, str], reserved: Collection[str]) -> dict[Location, str]:
    """The stem of each file's outputs, none of which has a `reserved` name.

    `paths` has each file's name, or its path within the folder that was given. Files that would
    share a stem keep their suffixes, and their folders if need be.
    """
    files_by_stem = defaultdict(list)
    for file, path in paths.items():
        files_by_stem[_stem(path).casefold()].append(file)
    wanted = {}
    # Files with a unique stem come first, so that they keep it.
    for group in sorted(files_by_stem.values(), key=len):
        full_paths = [file.uri.replace("://", "/").lstrip("/") for file in group]
        common = posixpath.commonpath(full_paths)
        for file, full_path in zip(group, full_paths, strict=True):
            distinct = full_path.removeprefix(common).lstrip("/").replace("/", "_")
            folder = posixpath.dirname(_stem(paths[file]))
            wanted[file] = (
                posixpath.join(folder, distinct) if len(group) > 1 else _stem(paths[file])
            )
    stems, taken = {}, set(reserved)
    for file, stem in wanted.items():
        while taken & _output_names(stem):
            stem += "_"
        taken |= _output_names(stem)
        stems[file] = stem
    return {file: stems[file] for file in paths}


def _output_names(stem: str) -> set[str]:
    return {output.file_name(stem).casefold() for output in OUTPUT_FILES.values()}


def _stem(path: str) -> str:
    # An S3 key may hold `..`, which must not lead out of the folder of results.
    inside = "/".join("_" if part == ".." else part for part in path.split("/") if part)
    return posixpath.splitext(inside[:-3] if inside.lower().endswith(".gz") else inside)[0]
