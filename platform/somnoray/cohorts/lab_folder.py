"""Pairs a lab's own recordings, or a BIDS dataset's, with their scorings by name."""

import posixpath
import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from contextlib import suppress

from somnoray.cohorts.patterns import named_like
from somnoray.cohorts.record import Discovery, Record
from somnoray.errors import SomnorayError, listed
from somnoray.locations import Location, stamped_size
from somnoray.recordings.signals.edf import EdfFile

_SIGNALS = re.compile(r"\.((edf|bdf|rec|fif)(\.gz)?|hea|h5|hdf5|vhdr|set)$", re.IGNORECASE)
_SCORINGS = re.compile(
    r"(\.(xml|txt|csv|tsv|xlsx?|json|ids|hyp|hypno|e?annot|arousal|st)|-arousal\.mat)$", re.I
)
_DESCRIPTIONS = re.compile(
    r"_(channels|electrodes|scans|sessions)\.tsv$|_(i?eeg|psg|events|coordsystem)\.json$"
    r"|(^|/)(participants|records|readme|dataset_description)\.\w+$",
    re.IGNORECASE,
)
_BIDS_EXTRAS = re.compile(r"(^|/)(derivatives|sourcedata|code)/")
_SIGNAL_WORD = re.compile(r"(?<=.)[-_ .](psg|i?eeg|raw|signals?)$", re.IGNORECASE)
_BIDS_PERSON = re.compile(r"sub-[a-z0-9]+(?=_|$)", re.IGNORECASE)
_NIGHT = re.compile(
    r"(.+?)(?:[-_ .]+|(?<=\d))(?:night|nuit|nacht|visit|session|ses|run|day|n|v)[-_ ]?\d+", re.I
)
# Annotations alone make a far smaller file than an hour of one EEG does.
_LARGEST_ANNOTATION_FILE = 2**19


def pair_by_names(source: Location, stamps: Mapping[str, str], only: str | None) -> Discovery:
    """`only` is a pattern that scoring files must fit."""
    is_bids = bool(named_like("dataset_description.json", stamps))
    paths = [path for path in stamps if not (is_bids and _BIDS_EXTRAS.search(path))]
    signals = {path for path in paths if _holds_signals(source, path, stamps[path])}
    scorings = [
        path
        for path in (named_like(only, paths) if only else paths)
        if path not in signals
        and (only or _SCORINGS.search(path) or _SIGNALS.search(path))
        and not _DESCRIPTIONS.search(path)
    ]
    beside = _assign(sorted(signals), scorings)
    by_name = defaultdict(list)
    for path in sorted(signals):
        by_name[name_and_person(path)[0].casefold()].append(path)
    found = Discovery()
    shared_legend = next(iter(named_like("*events.json", [p for p in paths if "/" not in p])), None)
    for path, *others in by_name.values():
        name, person = name_and_person(path)
        if others:
            found.failures[name] = f"Several files fit: {listed([path, *others])}. Keep one."
            continue
        legends = (f"{posixpath.splitext(scoring)[0]}.json" for scoring in beside[path])
        legend = next((one for one in legends if one in stamps and one not in scorings), None)
        found.records.append(
            Record(
                name,
                person,
                groups={"record": name},
                signals=path,
                scorings=tuple(beside[path]),
                legend=legend or shared_legend,
            )
        )
    return found


def _holds_signals(source: Location, path: str, stamp: str) -> bool:
    if not _SIGNALS.search(path):
        return False
    if path.lower().endswith((".edf", ".bdf")) and stamped_size(stamp) < _LARGEST_ANNOTATION_FILE:
        with suppress(SomnorayError), (source / path).open() as file:
            return bool(EdfFile(file, path).signals)
    return True


def _stem(signal_path: str) -> str:
    return _SIGNAL_WORD.sub("", _SIGNALS.sub("", posixpath.basename(signal_path)))


def name_and_person(signal_path: str) -> tuple[str, str]:
    """The name has the whole path, so that it never changes when another file is added."""
    stem = _stem(signal_path)
    if found := _BIDS_PERSON.match(stem):
        return stem, found.group()
    parts = [*signal_path.split("/")[:-1], stem]
    name = "_".join(dict.fromkeys(parts))
    return name, found[1] if (found := _NIGHT.fullmatch(name)) else name


def _assign(signals: Collection[str], scorings: Collection[str]) -> dict[str, list[str]]:
    """Each scoring goes to the recording with the longest name that begins its own."""
    by_stem, by_folder = defaultdict(list), defaultdict(list)
    for path in signals:
        by_stem[_stem(path).casefold()].append(path)
        by_folder[posixpath.dirname(path)].append(path)
        if path.endswith("-PSG.edf"):  # Sleep-EDF's names differ in their last letter.
            by_stem[_stem(path)[:-1].casefold() + "?"].append(path)
    beside: dict[str, list[str]] = defaultdict(list)
    loose = defaultdict(list)
    for path in scorings:
        folder, name = posixpath.split(path)
        stems = [name[: cut.start()].casefold() for cut in re.finditer(r"[\W_]", name)][::-1]
        if name.endswith("-Hypnogram.edf"):
            stems.append(name.removesuffix("-Hypnogram.edf")[:-1].casefold() + "?")
        fitting = next((by_stem[stem] for stem in stems if stem in by_stem), [])
        here = [signal for signal in fitting if posixpath.dirname(signal) == folder]
        # A folder of labels beside a folder of signals, but never another person's folder.
        if owners := here or (fitting if len(fitting) == 1 and folder not in by_folder else []):
            beside[owners[0]].append(path)
        else:
            loose[folder].append(path)
    for folder, (only, *others) in by_folder.items():
        if not others and not beside[only]:
            beside[only] = loose[folder]
    return beside
